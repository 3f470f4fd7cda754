"""An hour of meeting on two clocks that drift apart: python -m benchmarks.long_meeting

One short meeting is held again and again. Each row gives the first five minutes, the last five, and the whole hour.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import psutil

from benchmarks import measures
from simulation.meetings import Meeting, Stream, ideally_paired, lag_s, record_repeatedly
from simulation.voice_rating import voice_pesq

HOUR_S, PART_S = 3600, 300
_MIC = Stream(rate=16000, blocks=(1024, 1024), jitter_s=0.02, times="jittery")
_REF = replace(_MIC, rate=44100, blocks=(4096, 4096))
CASES = {
    "+300 ppm": (_MIC, replace(_REF, ppm=300)),
    "-300 ppm, stops in silence": (replace(_MIC, ppm=300), replace(_REF, stops=True)),
    "+300 ppm, no times": (replace(_MIC, times="none"), replace(_REF, ppm=300, times="none")),
    "-300 ppm, times counted from the samples": (
        replace(_MIC, times="counted"),
        replace(_REF, ppm=-300, times="counted"),
    ),
}
ROWS: dict[str, Callable[[np.ndarray], float]] = {
    "Tracks apart at most, ms": np.max,
    "Worst turn's ERLE, dB": np.min,
    "Mean PESQ in double talk": np.mean,
    "Memory at most, MB": np.max,
}


def main() -> None:
    for name, (mic, ref) in CASES.items():
        meeting, rows = Meeting(0, mic, ref), list[list[float]]()
        seconds, spans = len(meeting.mic) / mic.rate, [(meeting.span(turn), turn.is_double) for turn in meeting.turns]
        for me, them in record_repeatedly(meeting, math.ceil(HOUR_S / seconds)):
            lag_ms = max(1000 * abs(lag_s(them[span], meeting.far[span], mic.rate)) for span, _ in spans)
            erle_db = min(measures.erle_db(meeting.mic[span], me[span]) for span, is_double in spans if not is_double)
            rows.append([lag_ms, erle_db, _pesq(meeting, me), psutil.Process().memory_info().rss / 1e6])
        part, table = round(PART_S / seconds), np.array(rows)
        print(f"{name}. One repeat with ideal pairing has a PESQ of {_pesq(meeting, ideally_paired(meeting)):.2f}.")
        for (title, summary), values in zip(ROWS.items(), table.T, strict=True):
            parts = values[:part], values[-part:], values
            print(f"  {title:28}" + "".join(f"{summary(some):8.2f}" for some in parts), flush=True)


def _pesq(meeting: Meeting, me: np.ndarray) -> float:
    spans = (meeting.span(turn) for turn in meeting.turns if turn.is_double)
    return float(np.mean([voice_pesq(meeting.voice[span], me[span]) for span in spans]))


if __name__ == "__main__":
    main()

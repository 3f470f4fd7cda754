"""`aec process` on a screen recording with two AAC tracks: time, memory, and the sound against the picture.

python -m benchmarks.long_video [--minutes 60] [--suffix .mp4]

It is set against one a tenth as long. The microphone's timestamps drift against its samples, and it ends with a
voice whose place is then measured. Needs Linux or macOS.
"""

import argparse
import tempfile
from collections import deque
from concurrent.futures import ProcessPoolExecutor
from itertools import chain
from pathlib import Path

from benchmarks.long_files import DRIFT_PPM, RATE, process, run_python, turns

TRACK_RATE, BIT_RATE = 48000, 96000
VOICE_S = 3
TIMESTAMP_PACE = 1 + 100e-6  # 0.36 s in an hour.
COPY = """
import av, sys
with av.open(sys.argv[1]) as source, av.open(sys.argv[2], "w") as target:
    streams = [target.add_stream_from_template(stream) for stream in source.streams]
    for packet in source.demux():
        if packet.size:
            packet.stream = streams[packet.stream.index]
            target.mux(packet)
"""


def write_video(path: Path, minutes: int) -> None:
    import soxr

    from simulation.recorders import Sound, record
    from simulation.sources import near_speech

    def track(index: int, pace: float) -> Sound:
        stream = soxr.ResampleStream(RATE, TRACK_RATE, 1, "float64")
        ending = near_speech(VOICE_S).astype(float) * (index == 0)
        pieces = chain((turn[index] for turn in turns(minutes, DRIFT_PPM)), [ending])
        resampled = (stream.resample_chunk(piece.astype(float), piece is ending) for piece in pieces)
        return Sound(resampled, TRACK_RATE, "aac", BIT_RATE, clock=pace, options={"aac_coder": "fast"})

    record(path, [track(0, TIMESTAMP_PACE), track(1, 1.0)], 60 * minutes + VOICE_S)


def ending(path: Path) -> tuple[float, float]:
    """When the voice comes, against the picture, and the power of the minute before it."""
    import numpy as np
    from scipy.signal import correlate

    from simulation.recorders import played
    from simulation.sources import near_speech

    times, frames = zip(*deque(played(path), 60 * TRACK_RATE // 1024), strict=True)
    sound, starts = np.concatenate(frames), np.cumsum([0, *map(len, frames)])
    at = correlate(sound, near_speech(VOICE_S - 1, TRACK_RATE), "valid").argmax()
    frame = np.searchsorted(starts, at, "right") - 1
    return times[frame] + (at - starts[frame]) / TRACK_RATE, float(
        10 * np.log10(np.mean(sound[: at - TRACK_RATE] ** 2))
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--minutes", type=int, default=60)
    parser.add_argument("--suffix", default=".mp4")
    args = parser.parse_args()
    # A child's peak memory starts from its parent's, so everything heavy is done by a worker.
    with tempfile.TemporaryDirectory() as name, ProcessPoolExecutor(1) as worker:
        video, out, times = Path(name, f"in{args.suffix}"), Path(name, f"out{args.suffix}"), []
        print(
            "| Minutes | Time against shorter | Peak memory | That of a mere copy | Sound against picture at the end "
            "| ERLE, last minute |\n| --- | --- | --- | --- | --- | --- |"
        )
        for minutes in (max(args.minutes // 10, 1), args.minutes):
            worker.submit(write_video, video, minutes).result()
            seconds, megabytes = process(str(video), "--mic-track=1", "--ref-track=2", f"--out={out}")
            times.append(seconds)
            (before_s, before_db), (after_s, after_db) = worker.map(ending, (video, out))
            _, copying = run_python("-c", COPY, str(video), str(out))
            print(
                f"| {minutes} | {seconds / times[0]:.1f} ({seconds:.0f} s) | {megabytes:.0f} MB | {copying:.0f} MB "
                f"| {1000 * (after_s - before_s):+.1f} ms | {before_db - after_db:.1f} dB |",
                flush=True,
            )


if __name__ == "__main__":
    main()

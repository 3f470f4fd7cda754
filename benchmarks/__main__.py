"""Compares this echo canceller with its peers on the same audio."""

import argparse
import importlib
import json
import os
from pathlib import Path
from statistics import mean

from benchmarks.erle_cap import without_capped_rows

Scores = dict[str, dict[str, float]]
TESTS = [
    "quality",
    "stress",
    "mishaps",
    "events",
    "interjections",
    "voice",
    "feedback",
    "devices",
    "noise",
    "endurance",
    "speed",
    "words",
    "agents",
    "meetings",
    "meeting_words",
    "capacity",
]


def print_table(columns: Scores) -> None:
    print(" " * 34 + "".join(f"{name[-12:]:>13}" for name in columns))
    for row in dict.fromkeys(row for column in columns.values() for row in column):
        cells = (f"{column[row]:.2f}" if row in column else "-" for column in columns.values())
        print(f"{row:34}" + "".join(f"{cell:>13}" for cell in cells))


def flatten(scores: Scores, each: bool) -> dict[str, float]:
    rows: dict[str, float] = {}
    for measure, values in scores.items():
        if each:
            rows |= {f"{measure} {name}": value for name, value in values.items()}
        rows[measure] = mean(values.values())
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("test", choices=TESTS)
    peers = (
        "none, speex[:TAIL_MS], aec3, aec[:PRESET_OR_YAML], or file[:PRESET_OR_YAML] for aec.cancel; "
        "then +ns or +rnnoise for a denoiser, "
        "and @livekit for LiveKit's bot in place of Pipecat's. "
        "quality also takes ceiling, the room's noise with no echo at all"
    )
    parser.add_argument("systems", nargs="*", default=["speex", "aec3", "aec:linear", "aec"], help=peers)
    parser.add_argument("--recordings", type=Path, help="a folder of AEC Challenge recordings, searched to any depth")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2], help="rooms and talkers to simulate")
    parser.add_argument("--clips", action="store_true", help="list every clip, and every ERLE that is at its cap")
    parser.add_argument("--json", action="store_true", help="print JSON, with the ERLEs at their cap too")
    args = parser.parse_intermixed_args()
    if args.test == "quality" and not (args.recordings and any(args.recordings.rglob("*_mic.wav"))):
        parser.error("quality needs --recordings FOLDER, with pairs named *_mic.wav and *_lpb.wav")

    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Idle BLAS threads would count as processor time.
    try:
        score = importlib.import_module(f"benchmarks.{args.test}").score
    except ModuleNotFoundError as error:
        parser.error(f"{error.name} is missing. docs/benchmarks.md says what to install.")
    if args.test in ("speed", "capacity"):
        columns = score(args.systems, args.recordings)
    else:
        seeds = () if args.test == "quality" else (args.seeds,)
        each = args.clips or args.test not in ("quality", "events")
        columns = {name: flatten(score(name, args.recordings, *seeds), each) for name in args.systems}
        columns = columns if args.clips or args.json else without_capped_rows(columns)
    if args.json:
        print(json.dumps(columns))
    else:
        print_table(columns)


if __name__ == "__main__":
    main()

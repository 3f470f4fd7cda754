"""`aec process` on hour-long files with pauses and drift: ERLE early and late, time and memory.

python -m benchmarks.long_files [--minutes 60] [--config linear]

Each run is set against one a tenth as long. Needs Linux or macOS.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

RATE = 16000
DRIFT_PPM = 150
DELAY = 80 * RATE // 1000


def write_pair(folder: Path, minutes: int, drift_ppm: float) -> None:
    """Turns of 2 to 12 s, each at its own pitch so that none repeats, between pauses of up to 8 s."""
    import numpy as np
    import soundfile
    import soxr

    from simulation.calls import echo_of
    from simulation.rooms import laptop_room
    from simulation.sources import far_speech

    rng = np.random.default_rng(0)
    room, speech = 0.5 * laptop_room(rng, RATE, 0.25), far_speech(30)
    clock = soxr.ResampleStream(RATE, RATE * (1 + drift_ppm * 1e-6), 1, "float64")
    with (
        soundfile.SoundFile(folder / "mic.wav", "w", RATE, 1) as mic,
        soundfile.SoundFile(folder / "ref.wav", "w", RATE, 1) as ref,
    ):
        while (missing := minutes * 60 * RATE - mic.frames) > 0:
            turn = speech[rng.integers(15 * RATE) :][: rng.integers(2 * RATE, 12 * RATE)]
            turn = soxr.resample(turn, RATE, RATE * rng.uniform(0.9, 1.1))
            turn = np.pad(turn, (0, rng.integers(len(room) + DELAY, 8 * RATE)))
            echo = clock.resample_chunk(echo_of(turn.astype(float), RATE, room, {0: DELAY}))[:missing]
            ref.write(turn)
            mic.write(echo + 1e-4 * rng.normal(size=len(echo)))


def minute_erle_db(folder: Path, minute: int) -> float:
    import soundfile

    from simulation.signals import erle_db

    mic, out = (soundfile.read(folder / name, 60 * RATE, minute * 60 * RATE)[0] for name in ("mic.wav", "out.wav"))
    return erle_db(mic, out)


def process(folder: Path, config: str) -> tuple[float, float]:
    """Return the command's processor seconds and its peak megabytes."""
    files = [f"--{name}={folder / name}.wav" for name in ("mic", "ref", "out")]
    child = subprocess.Popen(
        [sys.executable, "-m", "aec", "process", *files, "--config", config], stdout=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit("aec process failed.")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=int, default=60)
    parser.add_argument("--config", default="linear")
    args = parser.parse_args()
    lengths = max(args.minutes // 10, 2), max(args.minutes, 3)
    # A child's peak memory starts from its parent's, so everything heavy is done by a worker.
    with tempfile.TemporaryDirectory() as name, ProcessPoolExecutor(1) as worker:
        folder = Path(name)
        worker.submit(write_pair, folder, 1, 0).result()
        process(folder, args.config)  # An edited checkout compiles here.
        print("| Drift | Minutes | ERLE, second minute | ERLE, last minute | Time against shorter | Peak memory |")
        print("| --- | --- | --- | --- | --- | --- |")
        for drift_ppm in (DRIFT_PPM, -DRIFT_PPM):
            times = []
            for minutes in lengths:
                worker.submit(write_pair, folder, minutes, drift_ppm).result()
                seconds, megabytes = process(folder, args.config)
                times.append(seconds)
                second, last = worker.map(minute_erle_db, (folder, folder), (1, minutes - 1))
                print(
                    f"| {drift_ppm:+d} ppm | {minutes} | {second:.1f} dB | {last:.1f} dB "
                    f"| {seconds / times[0]:.1f} | {megabytes:.0f} MB |",
                    flush=True,
                )


if __name__ == "__main__":
    main()

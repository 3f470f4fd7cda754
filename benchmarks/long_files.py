"""`aec process` on hour-long files with pauses, drift and gaps: ERLE early and late, time and memory.

python -m benchmarks.long_files [--minutes 60] [--config linear]

Each run is set against one a tenth as long. Needs Linux or macOS.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

RATE = 16000
DRIFT_PPM = 150
DELAY = 80 * RATE // 1000


def turns(minutes: int, drift_ppm: float) -> Iterator[tuple[Any, Any]]:
    """The microphone and the reference, in turns of 2 to 12 s between pauses of up to 8 s. Each has its own pitch."""
    import numpy as np
    import soxr

    from simulation.calls import echo_of
    from simulation.rooms import laptop_room
    from simulation.sources import far_speech

    rng = np.random.default_rng(0)
    room, speech = 0.5 * laptop_room(rng, RATE, 0.25), far_speech(30)
    clock, missing = soxr.ResampleStream(RATE, RATE * (1 + drift_ppm * 1e-6), 1, "float64"), minutes * 60 * RATE
    while missing:
        turn = speech[rng.integers(15 * RATE) :][: rng.integers(2 * RATE, 12 * RATE)]
        turn = soxr.resample(turn, RATE, RATE * rng.uniform(0.9, 1.1))
        turn = np.pad(turn, (0, int(rng.integers(len(room) + DELAY, 8 * RATE))))
        echo = clock.resample_chunk(echo_of(turn.astype(float), RATE, room, {0: DELAY}))[:missing]
        missing -= len(echo)
        yield echo + 1e-4 * rng.normal(size=len(echo)), turn


def write_pair(folder: Path, minutes: int, drift_ppm: float, has_gaps: bool = False) -> None:
    """With gaps, the microphone starts half its length late, and later loses a sixth more."""
    import soundfile

    with (
        soundfile.SoundFile(folder / "mic.wav", "w", RATE, 1) as mic,
        soundfile.SoundFile(folder / "ref.wav", "w", RATE, 1) as ref,
    ):
        for heard, played in turns(minutes * 5 // 3 if has_gaps else minutes, drift_ppm):
            sixths = ref.frames // (minutes * 10 * RATE)
            if not (has_gaps and sixths in (0, 1, 2, 6)):
                mic.write(heard)
            ref.write(played)


def search_share(folder: Path, config: str) -> float:
    """The processor time that passes before the first sample is cleaned, against that which passes after."""
    from aec.config import load_config
    from aec.media.read.audio_file import AudioFile
    from aec.offline.call import Call, Method
    from aec.offline.checks.messages import Names

    times = [time.process_time()]
    call = Call(AudioFile(folder / "mic.wav"), AudioFile(folder / "ref.wav"), Method(), Names())
    call.clean(load_config(config), lambda _: times.append(time.process_time()))
    return (times[1] - times[0]) / (times[-1] - times[1])


def minute_erle_db(folder: Path, minute: int) -> float:
    import soundfile

    from simulation.signals import erle_db

    mic, out = (soundfile.read(folder / name, 60 * RATE, minute * 60 * RATE)[0] for name in ("mic.wav", "out.wav"))
    return erle_db(mic, out)


def process(*words: str) -> tuple[float, float]:
    return run_python("-m", "aec", "process", *words)


def run_python(*words: str) -> tuple[float, float]:
    """Return the command's processor seconds and its peak megabytes."""
    child = subprocess.Popen([sys.executable, *words], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"This failed: python {' '.join(words)}")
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
        words = [f"--{role}={folder / role}.wav" for role in ("mic", "ref", "out")] + [f"--config={args.config}"]
        process(*words)  # An edited checkout compiles here.
        print("| Files | Minutes | ERLE, second minute | ERLE, last minute | Time against shorter | Peak memory |")
        print("| --- | --- | --- | --- | --- | --- |")
        for drift_ppm, has_gaps in ((DRIFT_PPM, False), (-DRIFT_PPM, False), (DRIFT_PPM, True)):
            times = []
            for minutes in lengths:
                worker.submit(write_pair, folder, minutes, drift_ppm, has_gaps).result()
                seconds, megabytes = process(*words)
                times.append(seconds)
                second, last = worker.map(minute_erle_db, (folder, folder), (1, minutes - 1))
                print(
                    f"| {drift_ppm:+d} ppm{', with gaps' * has_gaps} | {minutes} | {second:.1f} dB | {last:.1f} dB "
                    f"| {seconds / times[0]:.1f} | {megabytes:.0f} MB |",
                    flush=True,
                )
        share = worker.submit(search_share, folder, "default").result()
        print(f"In the last, the search takes {share:.2f} of the time that `default` takes to clean it.")


if __name__ == "__main__":
    main()

"""From import to the first cleaned block, beside AEC3 in the same run, and the time that a rebuild takes.

    python -m benchmarks.startup

Each start is a new process that has imported NumPy, and whose home folder cannot be made. Needs Linux.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from aec.native import loader
from aec.native.builds import make

ROUNDS = 7
STARTS = {
    "NumPy alone": "pass",
    "aec3": "import pywebrtc_audio; pywebrtc_audio.EchoCanceller(16000).process(block, block)",
    "aec": "import aec; aec.EchoCanceller(16000).process(block, block)",
    "aec at 48 kHz": "import aec; aec.EchoCanceller(48000).process(block, block)",
}
PROGRAM = """
import time, numpy
block, start = numpy.zeros(160, numpy.float32), time.perf_counter()
{start}
print(time.perf_counter() - start, open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""


def measure(start: str) -> tuple[float, float]:
    """The median seconds and peak megabytes."""
    command, runs = [sys.executable, "-c", PROGRAM.format(start=start)], []
    environment = os.environ | {"HOME": os.devnull, "XDG_CACHE_HOME": os.devnull}
    for _ in range(ROUNDS):
        seconds, kibibytes = subprocess.check_output(command, env=environment).split()
        runs.append((float(seconds), int(kibibytes) * 1024 / 1e6))
    return sorted(runs)[ROUNDS // 2]


def main() -> None:
    loader.load()  # An edited checkout compiles here.
    figures = {name: measure(start) for name, start in STARTS.items()}
    peer_s, peer_megabytes = figures["aec3"]
    for name, (seconds, megabytes) in figures.items():
        ratios = f"{seconds / peer_s:.1f} and {megabytes / peer_megabytes:.2f} times AEC3's"
        print(f"{name:16}{seconds:6.3f} s {megabytes:5.0f} MB   {ratios}")
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        make([loader.wanted_build()], Path(folder))
        print(f"rebuild for this processor: {time.perf_counter() - start:.0f} s")


if __name__ == "__main__":
    main()

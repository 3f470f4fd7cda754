"""Installs the Windows wheel under Wine 10, and compares each of its builds with this machine's on the sample call.
The C library must then give just what that wheel gives.

With --live it also makes calls through `aec live` and `aec record`, and runs every test that is not about Linux.
Needs root, debootstrap, micromamba and the extra `dev`, on x86-64 Linux. Wine and a Windows Python are kept in the
user's cache.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import soundfile

import aec
from aec.common.resources import data_folder
from aec.native.targets import PLATFORMS, usable_cpus
from simulation.sound_server import PACKAGES, is_installed
from tools import wine
from tools.agreement import report
from tools.c_example import build_examples, sample_call
from tools.check_recording import record
from tools.wheels import ROOT, build_wheels
from tools.windows_calls import check_calls

WINDOWS = PLATFORMS["windows-x86_64"]
CLEAN = (
    "import aec, numpy; mic, ref = numpy.load('call.npy'); "
    "numpy.save('out.npy', aec.EchoCanceller(16000).process(mic, ref))"
)


def check_builds(work: Path) -> None:
    mic, ref = (soundfile.read(data_folder("samples") / f"{n}.wav", dtype="float32")[0] for n in ("mic", "ref"))
    np.save(work / "call.npy", [mic, ref])
    expected = aec.EchoCanceller(16000).process(mic, ref)
    for cpu in usable_cpus():
        subprocess.run(wine.python("-c", CLEAN), cwd=work, env=os.environ | {"AEC_CPU": cpu.name}, check=True)
        report(f"{WINDOWS.name}, {cpu.name}", np.load(work / "out.npy"), expected)


def check_c_library(work: Path) -> None:
    """Run the example with each kind of library and each build."""
    examples, call = build_examples(WINDOWS, work), sample_call()
    np.save(work / "call.npy", call.T)
    for cpu in usable_cpus():
        environment = os.environ | {"AEC_CPU": cpu.name}
        subprocess.run(wine.python("-c", CLEAN), cwd=work, env=environment, check=True)
        for kind, example in examples.items():
            command = wine.command(example, 16000)
            cleaned = subprocess.check_output(command, input=call.tobytes(), cwd=work, env=environment)
            if cleaned != np.load(work / "out.npy").tobytes():
                sys.exit(f"The {kind} C library's output differs from Python's, with {cpu.name}.")
            print(f"{WINDOWS.name}, {cpu.name}: the {kind} C library equals Python, bit for bit")


def run_tests(work: Path, wheel: Path) -> bool:
    """Run them in a copy of the checkout, which has no machine code but the wheel's."""
    checkout = work / "checkout"
    left_out = shutil.ignore_patterns(".git", ".venv", ".hypothesis", ".*_cache", "__pycache__", "lib", "dist")
    shutil.copytree(ROOT, checkout, ignore=left_out)
    environment = os.environ | {"CI": "true", "AEC_TEST_WHEEL": str(wheel)}
    selections = (["-m", "not wall_clock", "-n", "auto", "--dist", "loadfile"], ["-m", "wall_clock"])
    runs = [
        subprocess.run(wine.python("-m", "pytest", "-q", *selected), cwd=checkout, env=environment)
        for selected in selections
    ]
    return not any(run.returncode for run in runs)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m tools.check_windows", description=__doc__)
    parser.add_argument("--live", action="store_true", help="also make calls and run the tests, in about half an hour")
    is_live = parser.parse_args().live
    if is_live and not is_installed("pulseaudio"):
        sys.exit(f"This needs: apt-get install {PACKAGES['pulseaudio']}")
    wine.install()
    with tempfile.TemporaryDirectory() as name:
        work = Path(name)
        wheel = build_wheels([WINDOWS], work)[WINDOWS]
        wine.install_wheel(wheel, "test")
        try:
            check_builds(work)
            check_c_library(work)
            if is_live:
                check_calls()
                record("wine", minutes=1)
                wine.wait()
            if is_live and not run_tests(work, wheel):
                sys.exit("Tests failed under Wine.")
        finally:
            wine.wait()


if __name__ == "__main__":
    main()

"""Runs `aec demo` from the ARM64 wheel, and the C example, under qemu. Compares their output with this machine's.

Needs Debian and its package qemu-user-static. ARM64's Python is unpacked into a temporary folder, not installed.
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
from aec.native.targets import PLATFORMS
from tools.agreement import STEP, report
from tools.c_example import build_examples, sample_call
from tools.wheels import build_wheels

PACKAGES = ("python3", "libstdc++6", "libgomp1")


def unpack_python(root: Path) -> Path:
    """apt keeps its lists and downloads under `root`, so the system's stay as they are."""
    for folder in ("apt/lists/partial", "apt/archives/partial"):
        (root / folder).mkdir(parents=True)
    settings = {
        "APT::Architecture": "arm64",
        "APT::Architectures": "arm64",
        "Dir::State": root / "apt",
        "Dir::Cache": root / "apt",
        "Dir::State::status": os.devnull,
        "Debug::NoLocking": 1,
    }
    apt = ["apt-get", "-qq", *(f"-o{name}={value}" for name, value in settings.items())]
    subprocess.run([*apt, "update"], check=True)
    subprocess.run([*apt, "install", "--download-only", "--no-install-recommends", *PACKAGES], check=True)
    for package in (root / "apt/archives").glob("*.deb"):
        subprocess.run(["dpkg-deb", "-x", package, root], check=True)
    return (root / "usr/bin/python3").resolve()


def main() -> None:
    argparse.ArgumentParser(prog="python -m tools.check_arm64", description=__doc__).parse_args()
    if not (shutil.which("qemu-aarch64-static") and shutil.which("apt-get")):
        sys.exit("This needs Debian, and: apt-get install qemu-user-static")
    with tempfile.TemporaryDirectory() as name:
        work = Path(name)
        work.chmod(0o755)  # apt downloads as another user.
        python = unpack_python(work / "root")
        (wheel,) = build_wheels([PLATFORMS["linux-arm64"]], work).values()
        tags = [f"--platform=manylinux{kind}_aarch64" for kind in ("2014", "_2_17", "_2_26", "_2_27", "_2_28")]
        pip = [sys.executable, "-m", "pip", "install", "-q", "--only-binary=:all:", "--no-compile", *tags]
        pip.append("--no-warn-conflicts")  # With this machine's packages, which the emulated Python never sees.
        version = python.name.removeprefix("python")
        subprocess.run([*pip, f"--python-version={version}", f"--target={work / 'site'}", wheel], check=True)
        emulated = ["qemu-aarch64-static", "-L", str(work / "root"), str(python)]
        environment = {"PYTHONHOME": str(work / "root/usr"), "PYTHONPATH": str(work / "site"), "LC_ALL": "C.UTF-8"}
        subprocess.run([*emulated, "-m", "aec", "demo", "--out", "arm64"], cwd=work, env=environment, check=True)
        subprocess.run([sys.executable, "-m", "aec", "demo", "--out", work / "here"], check=True, capture_output=True)
        there, here = (soundfile.read(work / folder / "after.wav")[0] for folder in ("arm64", "here"))
        report("linux-arm64", there, here)
        call = sample_call()
        here = STEP * np.asarray(aec.EchoCanceller(16000).process(*call.T))
        for kind, example in build_examples(PLATFORMS["linux-arm64"], work).items():
            command = ["qemu-aarch64-static", "-L", str(work / "root"), str(example), "16000"]
            cleaned = STEP * np.frombuffer(subprocess.check_output(command, input=call.tobytes()), np.int16)
            report(f"its {kind} C library", cleaned, here)


if __name__ == "__main__":
    main()

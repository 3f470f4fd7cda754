"""Cleans the sample call with each Windows library under Wine, and compares the output with this machine's.

Needs Wine on x86-64. There is no Python on that side: an engine's memory is written to a file here, and
run_engine.c, which zig builds, loads the library and runs it on that.
"""

import argparse
import ctypes
import os
import shutil
import struct
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import soundfile

import aec
from aec.common.resources import data_folder
from aec.dsp.engine import Engine
from aec.native import State
from aec.native.builds import Build
from aec.native.targets import PLATFORMS, usable_cpus
from tools.agreement import report
from tools.wheels import build_wheels, libraries_in

BASE = 0x2_0000_0000  # Where run_engine.c puts the image.
WINDOWS = PLATFORMS["windows-x86_64"]


def append(image: bytearray, value: State | np.ndarray) -> int:
    """Add an array, or a state with all that it points to, and return the address that it will have."""
    image += bytes(-len(image) % 64)
    start = len(image)
    if isinstance(value, np.ndarray):
        image += value.tobytes()
        return BASE + start
    image += ctypes.string_at(value.address, value.size_bytes)
    for name, field in value.fields.items():
        if name in vars(value):
            struct.pack_into("<Q", image, start + field.offset, append(image, vars(value)[name]))
    return BASE + start


def main() -> None:
    argparse.ArgumentParser(prog="python -m tools.check_windows", description=__doc__).parse_args()
    if not shutil.which("wine"):
        sys.exit("This needs: apt-get install wine wine64")
    (mic, rate), (ref, _) = (
        soundfile.read(data_folder("samples") / f"{n}.wav", dtype="float32") for n in ("mic", "ref")
    )
    expected, image = aec.EchoCanceller(rate).process(mic, ref), bytearray()
    arguments = [append(image, value) for value in (Engine(aec.load_config(), rate, 1), mic, ref)]
    with tempfile.TemporaryDirectory() as name:
        work = Path(name)
        (work / "image").write_bytes(image)
        source = Path(__file__).with_name("run_engine.c")
        zig = [sys.executable, "-m", "ziglang", "cc", "-O2", "-target", WINDOWS.zig_target, f"-DBASE={BASE}"]
        subprocess.run([*zig, source, "-o", work / "run_engine.exe"], check=True)
        libraries = libraries_in(build_wheels([WINDOWS], work)[WINDOWS])
        environment = os.environ | {
            "WINEPREFIX": str(work / "wine"),
            "WINEDEBUG": "-all",
            "WINEDLLOVERRIDES": "mscoree,mshtml=",  # Or Wine would offer to download them.
        }
        try:
            for cpu in usable_cpus():
                library = Build(WINDOWS, cpu).file_name
                (work / library).write_bytes(libraries[library])
                command = ["wine", "run_engine.exe", library, *map(str, (len(image), *arguments, mic.size)), cpu.name]
                subprocess.run(command, cwd=work, env=environment, check=True)
                report(f"{WINDOWS.name}, {cpu.name}", np.fromfile(work / cpu.name, np.float32), expected)
        finally:
            subprocess.run(["wineserver", "--wait"], env=environment)  # It writes to its folder as it ends.


if __name__ == "__main__":
    main()

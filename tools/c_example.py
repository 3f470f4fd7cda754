"""Builds the C example for another platform, for the checks that run it under an emulator."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import soundfile
from numpy.typing import NDArray

from aec.common.resources import data_folder
from aec.native.targets import Platform
from tools.sdk.build import build_sdk, named_configs
from tools.sdk.c_library import library_names


def build_examples(platform: Platform, work: Path) -> dict[str, Path]:
    """Return a program for each kind of library. They lie beside the shared one, where they find it."""
    lib = build_sdk([platform], work / "sdk", named_configs())[platform].parent
    shared, static = library_names(platform)
    is_windows, programs = platform.system == "windows", {}
    linking = {"shared": ["subband_aec.lib"] if is_windows else [shared, "-Wl,-rpath,$ORIGIN"], "static": [static]}
    for kind, libraries in linking.items():
        programs[kind] = lib / (kind + ".exe" * is_windows)
        # With zig's own cache, since it takes minutes to build a C runtime.
        compiler = [sys.executable, "-m", "ziglang", "cc", "-O2", "-target", platform.zig_target, "-I../include"]
        subprocess.run([*compiler, "../clean_stream.c", *libraries, "-o", programs[kind].name], cwd=lib, check=True)
    return programs


def sample_call() -> NDArray[np.int16]:
    """At 16 kHz, as the example reads it: (n, 2)."""
    paths = (data_folder("samples") / f"{name}.wav" for name in ("mic", "ref"))
    return np.column_stack([soundfile.read(path, dtype="int16")[0] for path in paths])

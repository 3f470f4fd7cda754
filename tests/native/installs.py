"""The package as users get it, in an environment of its own away from the checkout."""

import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[2]
BUILD_TOOLS = ("numba", "llvmlite", "ziglang")
CLEAN_THE_SAMPLE = """
import aec, soundfile
from aec.common.resources import data_folder
paths = data_folder("samples") / "mic.wav", data_folder("samples") / "ref.wav"
mic, ref = (soundfile.read(path, 16000 * {seconds}, dtype="float32")[0] for path in paths)
aec.EchoCanceller(16000).process(mic, ref).tofile("out.raw")
"""
BORROW = """
import importlib.machinery, sys
class Borrowed:
    def find_spec(name, path=None, target=None):
        if path is None and name not in {hidden!r}:
            return importlib.machinery.PathFinder.find_spec(name, [{folder!r}])
sys.meta_path.append(Borrowed)
"""
SMALL_KERNELS = """
import numpy as np
from aec.native import entry, kernel

GAIN = 2.0

@kernel
def scaled(sample: float) -> float:
    return GAIN * sample

@entry
def output(sample: float) -> float:
    return scaled(sample)
"""
RUN_SMALL_KERNELS = "from aec.dsp.small import output; print(output(1.0))"


def plain_environment(**changes):
    return {key: value for key, value in os.environ.items() if not key.startswith(("PYTHON", "AEC_"))} | changes


def copy_checkout(folder):
    """A fresh clone, as far as the package needs it."""
    for name in ("aec", "configs", "samples"):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__", "lib"))
    for name in ("hatch_build.py", "build_tools.py", "pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, folder)
    return folder


def small_checkout(folder):
    """A clone whose only kernels are those of `SMALL_KERNELS`. It compiles in seconds."""
    copy_checkout(folder)
    (folder / "aec/__init__.py").write_text("")
    (folder / "aec/dsp/small.py").write_text(SMALL_KERNELS)
    with (folder / "aec/native/sources.py").open("a") as sources:
        sources.write('ENTRY_MODULES = ("aec.dsp.small",)\n')
    return folder


def build_wheel(checkout, out, **changes):
    """As pip has it built."""
    command = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", out]
    subprocess.run(command, cwd=checkout, env=plain_environment(**changes), check=True)
    (wheel,) = out.glob("*.whl")
    return wheel


class Install:
    """It borrows the running environment's packages, except the build tools. Its home folder cannot be made."""

    def __init__(self, folder, wheel):
        self.folder, home = folder, folder / "environment"
        venv.create(home)
        self.scripts, self.site = (
            Path(sysconfig.get_path(name, "venv", {"base": home})) for name in ("scripts", "purelib")
        )
        subprocess.run(
            [sys.executable, "-m", "pip", "--python", home, "install", "--no-deps", "--no-index", wheel], check=True
        )
        self.libraries = self.site / "aec/native/lib"
        self._borrow(except_for=BUILD_TOOLS)

    def add_the_extra_compiler(self):
        self._borrow(except_for=("ziglang",))

    def run(self, *command, status=0, **changes):
        environment = plain_environment(HOME=os.devnull, XDG_CACHE_HOME=os.devnull) | changes
        done = subprocess.run(command, cwd=self.folder, env=environment, capture_output=True, text=True)
        assert done.returncode == status, done.stderr
        assert "Traceback" not in done.stderr, done.stderr
        return done

    def aec(self, *arguments, **options):
        return self.run(self.scripts / "aec", *arguments, **options)

    def clean_the_sample(self, seconds=18, emulator=(), **changes):
        """Return the output, and what was said on the way."""
        said = self.run(
            *emulator, self.scripts / "python", "-c", CLEAN_THE_SAMPLE.format(seconds=seconds), **changes
        ).stderr
        return np.fromfile(self.folder / "out.raw", np.float32), said

    def _borrow(self, except_for):
        finder = BORROW.format(folder=sysconfig.get_path("purelib"), hidden=(*except_for, "aec"))
        (self.site / "borrow.pth").write_text(f"import sys; exec({finder!a}, {{}})\n")

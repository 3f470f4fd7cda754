"""Names a build of the kernels, and has the compiler make it in a process of its own."""

import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from enum import Enum
from pathlib import Path
from typing import NamedTuple

from aec.errors import AecError
from aec.native import sources
from aec.native.targets import Cpu, Platform

LINK_FAILED = 3  # The compiler's exit status when the kernels are sound, but the linker is not.
FAULT_SYMBOL = "aec_fault"  # In a bounds-checked build: the name of the kernel that went out of bounds, or null.


class LinkError(AecError):
    """The machine code could not be made into a shared library."""


class Form(Enum):
    SHARED = "A shared library, which Python opens."
    IN_PROCESS = "An object for llvmlite to load."
    FOR_C = "An object to link with C. Its symbols end in the processor's name, so that one program can hold several."


class Build(NamedTuple):
    platform: Platform
    cpu: Cpu
    form: Form = Form.SHARED
    checks_bounds: bool = False
    outside_file: Path | None = None  # The file whose entries it holds, if they are not the package's.

    @property
    def stem(self) -> str:
        """What the build is called, whatever the version of its source."""
        owner = f"{self.outside_file.parent.name}.{self.outside_file.stem}" if self.outside_file else "kernels"
        return f"{owner}-{self.platform.name}-{self.cpu.name}{'.checked' * self.checks_bounds}"

    @property
    def file_name(self) -> str:
        version = sources.fingerprint([self.outside_file], sources.IMPORTED) if self.outside_file else sources.IMPORTED
        return f"{self.stem}-{version}{self.platform.suffix if self.form is Form.SHARED else '.o'}"


def make(builds: Sequence[Build], folder: Path) -> None:
    """Write each build into `folder`. They may differ in platform and processor only.

    The compiler alters Numba, which the caller may be using, and takes memory that it never gives back.
    """
    root = str(sources.PACKAGE.parent)
    environment = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    environment["PYTHONPATH"] = os.pathsep.join(sys.path if root in sys.path else [root, *sys.path])
    request = pickle.dumps((sources.IMPORTED, list(builds), folder))
    command = [sys.executable, "-P", "-m", "aec.native.compiler"]
    done = subprocess.run(command, input=request, env=environment, capture_output=True)
    if done.returncode:
        report = done.stderr.decode(errors="replace").strip() or f"The compiler ended with status {done.returncode}."
        raise (
            LinkError(report) if done.returncode == LINK_FAILED else AecError(f"The kernels did not compile. {report}")
        )


def renew(builds: Sequence[Build], folder: Path) -> None:
    """`make` them, in place of any from older source."""
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder) as scratch:  # So that no other process sees half a file.
        make(builds, Path(scratch))
        for build in builds:
            path = Path(scratch, build.file_name).replace(folder / build.file_name)
            for stale in set(folder.glob(f"{build.stem}-*{path.suffix}")) - {path}:
                with suppress(OSError):
                    stale.unlink()

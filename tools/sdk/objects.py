"""Compiles the parts of a library into object files: the kernels, and the C around them."""

import re
import tempfile
from collections.abc import Sequence
from pathlib import Path

from aec.native import loader
from aec.native.builds import Build, Form, renew
from aec.native.compiler.linker import zig
from aec.native.targets import Platform

ROOT = Path(__file__).resolve().parents[2]
C_SOURCE, WEB_SOURCE = ROOT / "bindings/c", ROOT / "bindings/web"
HEADER = C_SOURCE / "subband_aec.h"
ENTRIES = Path(__file__).resolve().with_name("entries.py")

_WARNINGS = ["-std=c11", "-pedantic", "-Wall", "-Wextra", "-Wconversion", "-Wshadow", "-Werror"]
# zig's checks for undefined behaviour and of the stack would need its own runtime.
_OPTIONS = ["-O2", "-g0", "-fPIC", "-fvisibility=hidden", "-fno-sanitize=undefined", "-fno-stack-protector"]


def public_functions() -> list[str]:
    return re.findall(r"^\w[\w *]*\b(aec_\w+)\(", HEADER.read_text("utf-8"), re.MULTILINE)


def compile_kernels(platforms: Sequence[Platform]) -> dict[Platform, list[bytes]]:
    """The objects are kept with the checkout's other machine code, so only a change of the kernels compiles anew."""
    builds = [Build(one, cpu, Form.FOR_C, outside_file=ENTRIES) for one in platforms for cpu in one.cpus]
    if missing := [build for build in builds if not (loader.FOLDER / build.file_name).exists()]:
        print("Compiling the kernels. This takes a few minutes, once.", flush=True)
        renew(missing, loader.FOLDER)
    return {
        platform: [(loader.FOLDER / build.file_name).read_bytes() for build in builds if build.platform == platform]
        for platform in platforms
    }


def compile_c(
    platform: Platform, generated: str, others: Sequence[Path] = (), options: Sequence[str] = ()
) -> list[bytes]:
    """Compile bindings/c, the `generated` source, and the `others`."""
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        (scratch / "generated.c").write_text(generated, "ascii")
        objects = []
        for source in (*sorted(C_SOURCE.glob("*.c")), scratch / "generated.c", *others):
            target = ["-target", platform.zig_target, f"-I{C_SOURCE}", *options]
            zig(scratch, "cc", *_WARNINGS, *_OPTIONS, *target, "-c", str(source), "-o", f"{source.stem}.o")
            objects.append((scratch / f"{source.stem}.o").read_bytes())
        return objects

"""Links objects into a shared library for any platform, with the linker that pip installs as `ziglang`."""

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

from llvmlite import binding as llvm

from aec.native.builds import LinkError
from aec.native.targets import Platform

# What the objects may take from Windows' C library. Given this list, zig need not build a C runtime, which takes 90 s.
_WINDOWS_IMPORTS = (
    "memcpy memmove memset acos atan2 ceil cos exp exp2 floor log log10 log2 nearbyint pow rint sin tan tanh trunc "
    "ceilf cosf exp2f expf floorf log10f log2f logf nearbyintf powf rintf sinf tanf tanhf truncf "
    "free getenv malloc strcmp"
)
# That runtime would define these, and the linker asks for them. They are not in C, which zig cannot compile under Wine.
_WINDOWS_START_UP = """
@_tls_index = global i32 0
define i32 @_DllMainCRTStartup(ptr %library, i32 %reason, ptr %reserved) { ret i32 1 }
define i32 @DllMainCRTStartup(ptr %library, i32 %reason, ptr %reserved) { ret i32 1 }
"""


def link(objects: Sequence[bytes], platform: Platform, library: Path, *options: str) -> None:
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        inputs = write_objects(objects, scratch)
        if platform.system == "windows":
            (scratch / "start.o").write_bytes(_start_up_object(platform))
            import_library("ucrtbase.dll", _WINDOWS_IMPORTS.split(), scratch / "c.lib")
        c_library = {"linux": ["-lc", "-lm", "-Wl,-z,defs"], "macos": ["-lc"], "windows": ["start.o", "c.lib"]}
        # Without -nostdlib, zig would first spend 8 s on building a runtime of its own that nothing here calls.
        general = ["-shared", "-s", "-O2", "-nostdlib", "-target", platform.zig_target]
        zig(scratch, "cc", *general, *inputs, *c_library[platform.system], *options, "-o", library.name)
        shutil.copyfile(scratch / library.name, library)


def _start_up_object(platform: Platform) -> bytes:
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    machine = llvm.Target.from_triple(platform.triple).create_target_machine(codemodel="small")
    return bytes(machine.emit_object(llvm.parse_assembly(_WINDOWS_START_UP)))


def import_library(dll: str, functions: Sequence[str], path: Path) -> None:
    """Write the library through which a Windows program is linked to a DLL, and beside it the list of its functions."""
    path.with_suffix(".def").write_text("\n".join([f"LIBRARY {dll}", "EXPORTS", *functions]))
    zig(path.parent, "dlltool", "-m", "i386:x86-64", "-d", path.with_suffix(".def").name, "-l", path.name)


def write_objects(objects: Sequence[bytes], folder: Path) -> list[str]:
    """Return their files' names."""
    names = [f"part{number}.o" for number in range(len(objects))]
    for name, code in zip(names, objects, strict=True):
        (folder / name).write_bytes(code)
    return names


def zig(scratch: Path, *arguments: str) -> None:
    """Run one of zig's tools in this folder."""
    # Its caches would go in the home folder, which may be read-only.
    environment = os.environ | {f"ZIG_{scope}_CACHE_DIR": str(scratch / "cache") for scope in ("GLOBAL", "LOCAL")}
    command = [sys.executable, "-m", "ziglang", *arguments]
    done = subprocess.run(command, cwd=scratch, env=environment, capture_output=True, text=True, errors="replace")
    if done.returncode:
        raise LinkError(f"The linker failed: {done.stderr.strip() or f'status {done.returncode}'}")

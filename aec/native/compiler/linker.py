"""Links an object into a shared library for any platform, with the linker that pip installs as `ziglang`."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from aec.native.builds import LinkError
from aec.native.targets import Platform

# What the kernels may take from Windows' C library. Given this list, zig need not build a C runtime, which takes 90 s.
_WINDOWS_IMPORTS = (
    "memcpy memmove memset acos atan2 ceil cos exp exp2 floor log log10 log2 nearbyint pow rint sin tan tanh trunc "
    "ceilf cosf exp2f expf floorf log10f log2f logf nearbyintf powf rintf sinf tanf tanhf truncf"
)


def link(code: bytes, platform: Platform, library: Path) -> None:
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        (scratch / "kernels.o").write_bytes(code)
        if platform.system == "windows":
            (scratch / "c.def").write_text("\n".join(["LIBRARY ucrtbase.dll", "EXPORTS", *_WINDOWS_IMPORTS.split()]))
            _zig(scratch, "dlltool", "-m", "i386:x86-64", "-d", "c.def", "-l", "c.lib")
        c_library = {"linux": ["-lc", "-lm", "-Wl,-z,defs"], "macos": ["-lc"], "windows": ["c.lib"]}[platform.system]
        # Without -nostdlib, zig would first spend 8 s on building a runtime of its own that nothing here calls.
        options = ["-shared", "-s", "-O2", "-nostdlib", "-target", platform.zig_target]
        _zig(scratch, "cc", *options, "kernels.o", *c_library, "-o", library.name)
        shutil.copyfile(scratch / library.name, library)


def _zig(scratch: Path, *arguments: str) -> None:
    # Its caches would go in the home folder, which may be read-only.
    environment = os.environ | {f"ZIG_{scope}_CACHE_DIR": str(scratch / "cache") for scope in ("GLOBAL", "LOCAL")}
    command = [sys.executable, "-m", "ziglang", *arguments]
    done = subprocess.run(command, cwd=scratch, env=environment, capture_output=True, text=True, errors="replace")
    if done.returncode:
        raise LinkError(f"The linker failed: {done.stderr.strip() or f'status {done.returncode}'}")

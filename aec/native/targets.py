"""The platforms and processors that machine code is built for, and which of them this machine is."""

import importlib
import os
import sys
from typing import NamedTuple

from aec.errors import AecError


class Cpu(NamedTuple):
    name: str  # As AEC_CPU gives it.
    model: str  # LLVM's. It sets the instructions, and tunes for the processors that have them.
    register_width: int  # In floats. Sixteen vectors of this width fit its registers.
    needs: tuple[str, ...] = ()  # NumPy's names for those instructions.
    features: str = ""  # Instructions to add to the model's (+) or to leave out (-).


_BIT_TRICKS = "-bmi,-bmi2,-lzcnt,-movbe"  # NumPy cannot vouch for these, and they are of no use here.
_AVX2 = ("POPCNT", "AVX", "F16C", "FMA3", "AVX2")
_AVX512 = (*_AVX2, "AVX512F", "AVX512CD", "AVX512VL", "AVX512BW", "AVX512DQ")
X86 = (
    Cpu("avx512", "x86-64-v4", 16, _AVX512, _BIT_TRICKS),
    Cpu("avx2", "x86-64-v3", 8, _AVX2, _BIT_TRICKS),
    Cpu("baseline", "x86-64", 4),
)
GENERIC = (Cpu("baseline", "generic", 8),)  # On ARM64 this has NEON and fused multiply-add.


class Platform(NamedTuple):
    name: str
    cpus: tuple[Cpu, ...]  # Best first.
    triple: str  # LLVM's name for it.
    zig_target: str  # The linker's name for it.
    wheel_tag: str  # pip's name for it.

    @property
    def system(self) -> str:
        return self.name.partition("-")[0]

    @property
    def suffix(self) -> str:
        return {"macos": ".dylib", "windows": ".dll"}.get(self.system, ".so")


PLATFORMS = {
    platform.name: platform
    for platform in (
        Platform("linux-x86_64", X86, "x86_64-unknown-linux-gnu", "x86_64-linux-gnu.2.17", "manylinux_2_17_x86_64"),
        Platform(
            "linux-arm64", GENERIC, "aarch64-unknown-linux-gnu", "aarch64-linux-gnu.2.17", "manylinux_2_17_aarch64"
        ),
        Platform("macos-x86_64", X86, "x86_64-apple-macosx11.0", "x86_64-macos.11.0", "macosx_11_0_x86_64"),
        Platform("macos-arm64", GENERIC, "arm64-apple-macosx11.0", "aarch64-macos.11.0", "macosx_11_0_arm64"),
        # Objects for the msvc triple need the symbol _fltused, which a program built with MinGW lacks.
        Platform("windows-x86_64", X86, "x86_64-pc-windows-gnu", "x86_64-windows-gnu", "win_amd64"),
    )
}
# Browsers and Node. The model is the first WebAssembly, since LLVM's default gains new instructions with each release.
_WASM = Cpu("simd128", "mvp", 4, features="+simd128,+bulk-memory,+nontrapping-fptoint,+sign-ext,+mutable-globals")
WEB = Platform("web", (_WASM,), "wasm32-unknown-wasi", "wasm32-wasi", "")


def host() -> Platform:
    """The platform of this Python, which under emulation is not the machine's. One without wheels has only a name."""
    if sys.platform == "win32":
        machine = "x86_64" if "(AMD64)" in sys.version else "other"
    else:
        machine = os.uname().machine.replace("aarch64", "arm64")
    system = {"win32": "windows", "darwin": "macos"}.get(sys.platform, sys.platform)
    name = f"{system}-{machine}" if sys.maxsize > 2**32 else f"{system}-32bit"
    return PLATFORMS.get(name) or Platform(name, X86 if machine in ("x86_64", "amd64") else GENERIC, "", "", "")


def usable_cpus() -> list[Cpu]:
    """Best first. NumPy has asked the processor, and whether the system saves the wide registers."""
    features = _numpy_features()
    return [cpu for cpu in host().cpus if all(features.get(name) for name in cpu.needs)]


def choose_cpu() -> Cpu:
    """The best that can run here, or the one that AEC_CPU names."""
    usable, wanted = {cpu.name: cpu for cpu in usable_cpus()}, os.environ.get("AEC_CPU", "").strip()
    if cpu := usable.get(wanted.lower() or next(iter(usable))):
        return cpu
    known = wanted.lower() in (cpu.name for cpu in X86)
    problem = "which this processor or its system does not support" if known else "which names no build"
    raise AecError(f"AEC_CPU is '{wanted}', {problem}. Unset it, or set it to {' or '.join(usable)}.")


def _numpy_features() -> dict[str, bool]:
    core = "numpy._core" if "numpy._core._multiarray_umath" in sys.modules else "numpy.core"  # NumPy 2 renamed it.
    return getattr(importlib.import_module(f"{core}._multiarray_umath"), "__cpu_features__", {})

"""Lays out the C library for one platform: the header, both kinds of library, and files for pkg-config and CMake."""

import shutil
import tempfile
from collections.abc import Sequence
from pathlib import Path

from aec.native.compiler.linker import import_library, link, write_objects, zig
from aec.native.targets import Platform
from tools.libraries import check_needs
from tools.sdk.macos_exports import export_only
from tools.sdk.objects import C_SOURCE, HEADER, ROOT, compile_c, public_functions

_BUILD_FILES = {
    "subband_aec.pc": "pkgconfig",
    "subband_aec-config.cmake": "cmake/subband_aec",
    "subband_aec-config-version.cmake": "cmake/subband_aec",
}


def library_names(platform: Platform) -> tuple[str, str]:
    """The shared and the static one. On Windows, subband_aec.lib is the DLL's import library."""
    if platform.system == "windows":
        return "subband_aec.dll", "subband_aec_static.lib"
    return f"libsubband_aec{platform.suffix}", "libsubband_aec.a"


def write_c_library(platform: Platform, kernels: Sequence[bytes], generated: str, version: str, folder: Path) -> Path:
    """Return the shared library."""
    include, lib = folder / "include", folder / "lib"
    shared, static = library_names(platform)
    for name, place in _BUILD_FILES.items():
        text = (C_SOURCE / name).read_text("utf-8")
        (lib / place).mkdir(parents=True, exist_ok=True)
        (lib / place / name).write_text(
            text.replace("@VERSION@", version).replace("@SHARED@", shared).replace("@STATIC@", static), "utf-8"
        )
    include.mkdir()
    shutil.copy(HEADER, include)
    shutil.copy(ROOT / "examples/clean_stream.c", folder)
    shutil.copy(ROOT / "LICENSE", folder)
    objects = [*compile_c(platform, generated), *kernels]
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        zig(scratch, "ar", "rcs", static, *write_objects(objects, scratch))
        shutil.copy(scratch / static, lib)
        if platform.system == "windows":
            import_library(shared, public_functions(), scratch / "subband_aec.lib")
            shutil.copy(scratch / "subband_aec.lib", lib)
        options = {
            "linux": f"-Wl,-soname,{shared}",
            "macos": f"-Wl,-install_name,@rpath/{shared},-headerpad_max_install_names",
            "windows": str(scratch / "subband_aec.def"),  # The functions to export.
        }
        link(objects, platform, lib / shared, options[platform.system])
    if platform.system == "macos":
        export_only(lib / shared, public_functions())
    check_needs(lib / shared, platform)
    return lib / shared

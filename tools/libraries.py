"""Reads what a shared library needs, whatever its platform."""

from pathlib import Path

import lief

from aec.errors import AecError
from aec.native.targets import Platform

C_LIBRARY = {"linux": {"libc.so.6", "libm.so.6"}, "macos": {"/usr/lib/libSystem.B.dylib"}, "windows": {"ucrtbase.dll"}}


def check_needs(library: Path, platform: Platform) -> None:
    if others := needed_libraries(library.read_bytes()) - C_LIBRARY[platform.system]:
        raise AecError(f"{library.name} needs {', '.join(sorted(others))}, which its system may lack.")


def needed_libraries(content: bytes) -> set[str]:
    lief.logging.disable()  # It remarks on the symbol that marks the start of every Mach-O library.
    binary = lief.parse(content)
    if isinstance(binary, lief.MachO.Binary):
        return {str(one.name) for one in binary.libraries if one.command != lief.MachO.LoadCommand.TYPE.ID_DYLIB}
    assert isinstance(binary, lief.ELF.Binary | lief.PE.Binary), "The linker wrote no library."
    return set(map(str, binary.libraries))

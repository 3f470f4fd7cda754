"""Machine code that is in memory, ready to be called."""

import ctypes
import struct
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from aec.native.builds import FAULT_SYMBOL


class Library(NamedTuple):
    address: Callable[[str], int]  # Gives a symbol's address, and keeps the code alive.
    checks_bounds: bool

    def raise_fault(self) -> None:
        """Report an access that a bounds-checked build refused, on any thread, since the last look."""
        fault = ctypes.c_char_p.from_address(self.address(FAULT_SYMBOL))
        if name := fault.value:
            fault.value = None
            raise IndexError(f"The kernel {name.decode()} went past the end of a span.")


def open_shared(path: Path, checks_bounds: bool) -> Library:
    """Raises `OSError` if the system refuses the file."""
    if _is_cut_short(path.read_bytes()):
        raise OSError(f"{path} is cut short")
    handle = ctypes.CDLL(str(path))
    return Library(lambda symbol: ctypes.addressof(ctypes.c_char.in_dll(handle, symbol)), checks_bounds)


def _is_cut_short(content: bytes) -> bool:
    """Linux would map such a file, and crash on its missing pages. An ELF file ends with its table of sections."""
    if len(content) < 64 or not content.startswith(b"\x7fELF"):
        return False
    table, entry_size, entries = struct.unpack_from("<Q10xHH", content, 40)
    return table + entry_size * entries > len(content)

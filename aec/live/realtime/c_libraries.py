"""Loads functions from the system's C libraries."""

import ctypes
import sys
from contextlib import suppress
from types import SimpleNamespace
from typing import Any

from aec.errors import AecError

_M_MMAP_THRESHOLD, _LARGE_BYTES = -3, 128 * 1024


def bind(file: str, prefix: str, signatures: dict[str, list[Any]]) -> Any:
    """The functions, by their names after `prefix`. A signature is the result's type and then the arguments'."""
    try:
        library = ctypes.CDLL(file)
        functions = {name: library[prefix + name] for name in signatures}
    except (OSError, AttributeError):
        raise AecError(f"{file} is missing or too old. Install or upgrade the sound server's client library.") from None
    for name, (result, *arguments) in signatures.items():
        functions[name].restype, functions[name].argtypes = result, arguments
    return SimpleNamespace(**functions)


def address_of(function: Any) -> int:
    return ctypes.cast(function, ctypes.c_void_p).value or 0


def return_freed_arrays() -> None:
    """Have glibc map each large array by itself. Otherwise it keeps what old engines freed, for each thread."""
    if sys.platform == "linux":
        with suppress(AttributeError):
            ctypes.CDLL(None).mallopt(_M_MMAP_THRESHOLD, _LARGE_BYTES)

"""Loads functions from the system's C libraries."""

import ctypes
from types import SimpleNamespace
from typing import Any

from aec.errors import AecError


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

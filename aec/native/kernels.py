"""Marks the functions that are compiled, and calls them from Python."""

import ctypes
import inspect
from collections.abc import Callable
from functools import cache, wraps
from pathlib import Path
from typing import Annotated, Any, NamedTuple, cast

import numpy as np

from aec.native.loader import load
from aec.native.primitives import Function
from aec.native.spans import Samples, pointer_to

UInt32 = Annotated[int, "uint32"]  # For a C caller's narrow arguments. A plain `int` has 64 bits.

_C_TYPES: dict[Any, Any] = {None: None, int: ctypes.c_int64, float: ctypes.c_double, UInt32: ctypes.c_uint32}

_signature = cache(inspect.signature)


class Kernel(NamedTuple):
    function: Callable[..., Any]
    inlined: bool = False
    symbol: str | None = None  # An entry's name in its library.

    @property
    def parameters(self) -> list[Any]:
        return [parameter.annotation for parameter in _signature(self.function).parameters.values()]

    @property
    def result(self) -> Any:
        return _signature(self.function).return_annotation

    @property
    def outside_file(self) -> Path | None:
        """The file of a kernel that is not the package's own, such as a test's."""
        return None if self.function.__module__.startswith("aec.") else Path(inspect.getfile(self.function)).resolve()


KERNELS: dict[Callable[..., Any], Kernel] = {}  # Keyed by the object that other kernels call.


def kernel(function: Function) -> Function:
    """Mark a function as callable from compiled code: no GIL, no lock, no allocation."""
    KERNELS[function] = Kernel(function)
    return function


def inlined(function: Function) -> Function:
    """A kernel that is always compiled into its caller, where constant arguments then fold away."""
    KERNELS[function] = Kernel(function, inlined=True)
    return function


def entry(function: Function) -> Function:
    """A kernel that Python and C can call too. It runs without the GIL.

    Its annotations give its C signature: `int`, `UInt32` and `float` are themselves, a State is its
    address, and `Samples` is an address and then a size. An entry outside the package, such as a
    test's, is compiled on first use, into a library for its file.
    """

    @wraps(function)
    def call(*arguments: Any) -> Any:
        pairs = zip(KERNELS[call].parameters, arguments, strict=True)
        return c_function(call)(*(word for pair in pairs for word in _words(*pair)))

    KERNELS[call] = Kernel(function, symbol=f"aec_{Path(inspect.getfile(function)).stem}_{function.__name__}")
    return cast(Function, call)


def code_address(function: Callable[..., Any]) -> int:
    """An entry as a C function pointer."""
    declared = KERNELS[function]
    assert declared.symbol, f"{function.__name__} is no entry."
    return load(declared.outside_file).address(declared.symbol)


@cache
def c_function(function: Callable[..., Any], keep_gil: bool = False) -> Callable[..., Any]:
    """An entry for callers that count microseconds. It converts nothing: each argument must be a ctypes value."""
    declared = KERNELS[function]
    library = load(declared.outside_file)
    bound: Any = (ctypes.PYFUNCTYPE if keep_gil else ctypes.CFUNCTYPE)(_C_TYPES[declared.result])(
        code_address(function)
    )
    bound.argtypes = None
    if library.checks_bounds:
        bound.errcheck = lambda result, *_: library.raise_fault() or result
    return cast(Callable[..., Any], bound)


def _words(kind: Any, argument: Any) -> tuple[Any, ...]:
    if kind in _C_TYPES:
        return (_C_TYPES[kind](argument),)
    if kind == Samples and argument.dtype == np.float32 and argument.flags.c_contiguous:
        return pointer_to(argument), ctypes.c_int64(argument.size)
    if type(argument) is kind:
        return (argument.pointer,)
    raise TypeError(f"An entry takes {'contiguous float32' if kind == Samples else kind.__name__} here.")

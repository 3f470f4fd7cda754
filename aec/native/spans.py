"""Spans: what a one-dimensional array is inside a kernel.

A span is a pointer and a `size`. It takes `x[i]`, `x[a:]` and `x[a:b]`, and no negative index.
It has no reference count, which keeps kernels free of atomics and quick to compile. Set
AEC_CHECK_BOUNDS=1 to have every access checked.
"""

import ctypes
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from aec.native.primitives import primitive

Samples = NDArray[np.float32]
Indices = NDArray[np.int32]

_CACHE_LINE_BYTES = 64
view_of: Any = (ctypes.c_char * 0).from_buffer  # `pointer_to`, for writable arrays alone.


def zeros(size: int, dtype: DTypeLike = np.float32) -> NDArray[Any]:
    """Allocate an array that starts on a cache line, where vector loads are fastest."""
    length = size * np.dtype(dtype).itemsize
    raw = np.zeros(length + _CACHE_LINE_BYTES, np.uint8)
    start = -raw.ctypes.data % _CACHE_LINE_BYTES
    return raw[start : start + length].view(dtype)


def shared(values: Any, dtype: DTypeLike = np.float32) -> NDArray[Any]:
    """A read-only copy of `values`. States refer to such a table instead of copying it."""
    table = zeros(np.size(values), dtype)
    table[:] = np.ravel(values)
    table.flags.writeable = False
    return table


def pointer_to(array: NDArray[Any]) -> Any:
    """A contiguous array as an argument for ctypes, in a sixth of the time that `array.ctypes` takes."""
    try:
        return view_of(array)
    except TypeError:  # It is read-only.
        return ctypes.c_void_p(array.ctypes.data)


@primitive
def span_at(address: int, size: int) -> Samples:
    """The `size` float32 samples at an address."""

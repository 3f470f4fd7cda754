"""State that Python and kernels both reach by name, and that travels as one pointer.

A subclass of `State` declares its fields as annotations: `int`, `float` (64 bits), `bool`,
`Samples`, `Indices` or another State. Numbers start at zero. Arrays and child states are set
once, from Python, before any kernel sees the state. Python owns all the memory, so the machine
code needs no allocator and counts no references.
"""

import ctypes
import inspect
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np

from aec.errors import CopyError
from aec.native.primitives import primitive
from aec.native.spans import Indices, Samples, zeros

AnyState = TypeVar("AnyState", bound="State")

_NUMBERS: dict[Any, Any] = {int: ctypes.c_int64, float: ctypes.c_double, bool: ctypes.c_bool}
_ARRAYS: dict[Any, Any] = {Samples: np.float32, Indices: np.int32}
_WORD_BYTES = 8


class Field(NamedTuple):
    offset: int  # In bytes. An array takes two words, its address and its size, and anything else one.
    kind: Any


class State:
    """Base of every stage's state. An array is copied, flattened and aligned when it is assigned."""

    fields: ClassVar[dict[str, Field]]
    at: ClassVar[Callable[[int], Any]]  # In a kernel, `Stage.at` as a global turns an address into the state.
    address: int
    pointer: ctypes.c_void_p  # The same, as an argument for ctypes.
    size_bytes: ClassVar[int]

    def __init_subclass__(cls) -> None:
        cls.fields, cls.size_bytes = {}, 0
        for name, kind in inspect.get_annotations(cls).items():
            field = cls.fields[name] = Field(cls.size_bytes, kind)
            setattr(cls, name, _number(field) if kind in _NUMBERS else _attachment(name, field))
            cls.size_bytes += _WORD_BYTES * (2 if kind in _ARRAYS else 1)

        @primitive
        def at(address: int) -> Any: ...

        cls.at = at

    def __new__(cls, *args: Any, **kwargs: Any) -> Any:
        self = super().__new__(cls)
        memory = self.__dict__["_memory"] = zeros(cls.size_bytes, np.uint8)
        self.address = memory.ctypes.data
        self.pointer = ctypes.c_void_p(self.address)
        return self

    def __reduce__(self) -> Any:
        raise CopyError


@primitive
def clone(source: AnyState, target: AnyState) -> None:
    """Copy a state, children and all, over another that was built with the same sizes."""


def _number(field: Field) -> property:
    cell, offset = _NUMBERS[field.kind].from_address, field.offset
    return property(
        lambda self: cell(self.address + offset).value,
        lambda self, value: setattr(cell(self.address + offset), "value", value),
    )


def _attachment(name: str, field: Field) -> property:
    dtype = _ARRAYS.get(field.kind)

    def attach(self: State, value: Any) -> None:
        words = (ctypes.c_int64 * 2).from_address(self.address + field.offset)
        if dtype:
            if not isinstance(value, np.ndarray) or value.flags.writeable or value.dtype != dtype:
                values, value = np.ravel(value), zeros(np.size(value), dtype)
                value[:] = values
            words[0], words[1] = value.ctypes.data, value.size
        else:
            words[0] = value.address
        self.__dict__[name] = value  # Keeps the memory alive.

    return property(lambda self: self.__dict__[name], attach)

"""State that Python and kernels both reach by name, and that travels as one pointer.

A subclass of `State` declares its fields as annotations: `int`, `float` (64 bits), `bool`,
`Samples`, `Indices` or another State. Numbers start at zero. Arrays and child states are set
once, from Python, before any kernel sees the state. Numba's `jitclass` does not cache, and its
`structref` counts references on the audio thread, which is why this exists.
"""

import ctypes
import inspect
from typing import Any, ClassVar

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    intrinsic,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
)

from aec.dsp.native.spans import INDICES, SAMPLES, Indices, Samples, SpanType, zeros

_KINDS = {int: types.int64, float: types.float64, bool: types.boolean, Samples: SAMPLES, Indices: INDICES}
_C_TYPES = {types.int64: ctypes.c_int64, types.float64: ctypes.c_double, types.boolean: ctypes.c_bool}
_WORD_BYTES = 8
_LAYOUTS: dict[str, dict[str, tuple[int, Any]]] = {}  # {state: {field: (byte offset, Numba type)}}


class StateType(types.Type):
    """Numba's view of a State subclass."""


register_model(StateType)(models.OpaqueModel)


class State:
    """Base of every stage's state. An array is copied, flattened and aligned when it is assigned."""

    kind: ClassVar[StateType]
    at: ClassVar[Any]  # In a kernel, `Stage.at` as a global turns an address into the state.
    address: int
    _size: ClassVar[int]

    def __init_subclass__(cls) -> None:
        cls.kind = kind = StateType(f"{cls.__module__}.{cls.__name__}")
        layout = _LAYOUTS[kind.name] = {}
        cls._size = 0
        for name, annotation in inspect.get_annotations(cls).items():
            field = _KINDS.get(annotation) or annotation.kind
            layout[name] = (cls._size, field)
            setattr(cls, name, _property(name, cls._size, field))
            cls._size += _WORD_BYTES * (2 if isinstance(field, SpanType) else 1)

        def at(_: Any, address: Any) -> Any:
            return kind(types.intp), lambda c, builder, s, args: builder.inttoptr(args[0], cgutils.voidptr_t)

        cls.at = intrinsic(at)

    def __new__(cls, *args: Any, **kwargs: Any) -> Any:
        self = super().__new__(cls)
        memory = self.__dict__["_memory"] = zeros(cls._size, np.uint8)
        self.address = memory.ctypes.data
        return self

    def __reduce__(self) -> Any:
        raise TypeError("A running canceller cannot be copied or pickled. Make a new one from its config.")


def shared(values: Any) -> Samples:
    """A read-only float32 copy of `values`. States refer to such a table instead of copying it."""
    table = zeros(np.size(values))
    table[:] = np.ravel(values)
    table.flags.writeable = False
    return table


def _property(name: str, offset: int, field: Any) -> property:
    if field in _C_TYPES:
        cell: Any = _C_TYPES[field].from_address
        return property(
            lambda self: cell(self.address + offset).value,
            lambda self, value: setattr(cell(self.address + offset), "value", value),
        )

    def attach(self: State, value: Any) -> None:
        words = (ctypes.c_int64 * 2).from_address(self.address + offset)
        if isinstance(field, SpanType):
            if not isinstance(value, np.ndarray) or value.flags.writeable or value.dtype != str(field.dtype):
                values, value = np.ravel(value), zeros(np.size(value), str(field.dtype))
                value[:] = values
            words[0], words[1] = value.ctypes.data, value.size
        else:
            words[0] = value.address
        self.__dict__[name] = value  # Keeps the memory alive.

    return property(lambda self: self.__dict__[name], attach)


@infer_getattr
class _Fields(AttributeTemplate):
    key = StateType

    def generic_resolve(self, state: StateType, name: str) -> Any:
        return _LAYOUTS[state.name].get(name, (0, None))[1]


def _locate(context: Any, builder: Any, state: StateType, value: Any, name: str) -> tuple[Any, Any]:
    offset, field = _LAYOUTS[state.name][name]
    pointer = builder.gep(value, [ir.IntType(64)(offset)], inbounds=True)
    return builder.bitcast(pointer, context.get_data_type(field).as_pointer()), field


@lower_getattr_generic(StateType)
def _get_field(context: Any, builder: Any, state: StateType, value: Any, name: str) -> Any:
    pointer, field = _locate(context, builder, state, value, name)
    if field in _C_TYPES:
        return context.unpack_value(builder, field, pointer)
    loaded = builder.load(pointer)
    loaded.set_metadata("invariant.load", builder.module.add_metadata([]))  # Lets it stay in a register.
    return loaded


@lower_setattr_generic(StateType)
def _set_field(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    pointer, field = _locate(context, builder, signature.args[0], args[0], name)
    if field not in _C_TYPES:
        raise TypeError(f"A kernel cannot rebind {name}: only numbers change.")
    context.pack_value(builder, field, context.cast(builder, args[1], signature.args[1], field), pointer)


@intrinsic
def clone(_: Any, source: StateType, target: StateType) -> Any:
    """Copy a state, children and all, over another that was built with the same sizes."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        _emit_clone(context, builder, source, *args)
        return context.get_dummy_value()

    return types.none(source, source), emit


def _emit_clone(context: Any, builder: Any, state: StateType, source: Any, target: Any) -> None:
    for name, (_, field) in _LAYOUTS[state.name].items():
        value, slot = (_locate(context, builder, state, side, name)[0] for side in (source, target))
        if isinstance(field, StateType):
            _emit_clone(context, builder, field, builder.load(value), builder.load(slot))
        elif isinstance(field, SpanType):
            (data, size), (into, _) = (cgutils.unpack_tuple(builder, builder.load(span), 2) for span in (value, slot))
            with builder.if_then(builder.icmp_unsigned("!=", data, into)):  # Shared tables stay as they are.
                cgutils.raw_memcpy(builder, into, data, size, field.dtype.bitwidth // 8)
        else:
            builder.store(builder.load(value), slot)

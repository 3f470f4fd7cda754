"""The code that reads and writes the fields of a State."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, lower_getattr_generic, lower_setattr_generic, models, register_model

from aec.native import Indices, Samples, State, UInt32
from aec.native.compiler.primitives import implements
from aec.native.compiler.spans import INDICES, SAMPLES, SpanType
from aec.native.state import clone

_TYPES: dict[Any, Any] = {
    None: types.none,
    int: types.int64,
    UInt32: types.uint32,
    float: types.float64,
    bool: types.boolean,
    Samples: SAMPLES,
    Indices: INDICES,
}


class StateType(types.Type):
    """Numba's view of a State subclass."""

    def __init__(self, state: type[State]) -> None:
        self.fields = state.fields
        super().__init__(f"{state.__module__}.{state.__name__}")


register_model(StateType)(models.OpaqueModel)


def numba_type(annotation: Any) -> Any:
    return _TYPES[annotation] if annotation in _TYPES else StateType(annotation)


def define_addresses() -> None:
    """Give every state its `at`. Call this once the kernels' modules are imported."""
    for state in State.__subclasses__():
        define = implements(state.at, numba_type(state), types.intp)
        define(lambda context, builder, signature, args: builder.inttoptr(args[0], cgutils.voidptr_t))


@infer_getattr
class _Fields(AttributeTemplate):
    key = StateType

    def generic_resolve(self, state: StateType, name: str) -> Any:
        return numba_type(state.fields[name].kind) if name in state.fields else None


def _locate(context: Any, builder: Any, state: StateType, value: Any, name: str) -> tuple[Any, Any]:
    offset, kind = state.fields[name]
    pointer, field = builder.gep(value, [ir.IntType(64)(offset)], inbounds=True), numba_type(kind)
    return builder.bitcast(pointer, context.get_data_type(field).as_pointer()), field


@lower_getattr_generic(StateType)
def _get_field(context: Any, builder: Any, state: StateType, value: Any, name: str) -> Any:
    pointer, field = _locate(context, builder, state, value, name)
    if not isinstance(field, SpanType | StateType):
        return context.unpack_value(builder, field, pointer)
    loaded = builder.load(pointer)
    loaded.set_metadata("invariant.load", builder.module.add_metadata([]))  # Lets it stay in a register.
    return loaded


@lower_setattr_generic(StateType)
def _set_field(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    pointer, field = _locate(context, builder, signature.args[0], args[0], name)
    if isinstance(field, SpanType | StateType):
        raise TypeError(f"A kernel cannot rebind {name}: only numbers change.")
    context.pack_value(builder, field, context.cast(builder, args[1], signature.args[1], field), pointer)


@implements(clone)
def _clone(context: Any, builder: Any, signature: Any, args: Any) -> None:
    source, target = signature.args
    if source != target:
        raise TypeError(f"A kernel cannot clone a {source} over a {target}.")
    _emit_clone(context, builder, source, *args)


def _emit_clone(context: Any, builder: Any, state: StateType, source: Any, target: Any) -> None:
    for name in state.fields:
        (value, field), (slot, _) = (_locate(context, builder, state, side, name) for side in (source, target))
        if isinstance(field, StateType):
            _emit_clone(context, builder, field, builder.load(value), builder.load(slot))
        elif isinstance(field, SpanType):
            (data, size), (into, _) = (cgutils.unpack_tuple(builder, builder.load(span), 2) for span in (value, slot))
            with builder.if_then(builder.icmp_unsigned("!=", data, into)):  # Shared tables stay as they are.
                cgutils.raw_memcpy(builder, into, data, size, field.dtype.bitwidth // 8)
        else:
            builder.store(builder.load(value), slot)

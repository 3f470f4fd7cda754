"""The code of spans, and of their bounds checks."""

import functools
import itertools
import operator
from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.extending import lower_builtin, make_attribute_wrapper, models, register_model, type_callable

from aec.native.builds import FAULT_SYMBOL
from aec.native.compiler.primitives import implements
from aec.native.spans import span_at


class SpanType(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Span[{dtype}]")


@register_model(SpanType)
class _SpanModel(models.StructModel):
    def __init__(self, manager: Any, kind: SpanType) -> None:
        super().__init__(manager, kind, [("data", types.CPointer(kind.dtype)), ("size", types.intp)])


make_attribute_wrapper(SpanType, "size", "size")
SAMPLES = SpanType(types.float32)
INDICES = SpanType(types.int32)


def pointer_to(context: Any, builder: Any, signature: Any, args: Any, emit_count: Any = None) -> Any:
    """Emit the address of `args[0][args[1]]`, from which one item will be touched, or `emit_count(builder)`."""
    data, size = cgutils.unpack_tuple(builder, args[0], 2)
    index = context.cast(builder, args[1], signature.args[1], types.intp)
    if config.BOUNDSCHECK:
        end = builder.add(index, emit_count(builder) if emit_count else index.type(1))
        _require_order(context, builder, index.type(0), index, end, size)
    return builder.gep(data, [index], inbounds=True)


def make_span(builder: Any, address: Any, size: Any) -> Any:
    return cgutils.make_anonymous_struct(builder, [builder.inttoptr(address, ir.FloatType().as_pointer()), size])


def _require_order(context: Any, builder: Any, *values: Any) -> None:
    """If any value is less than the one before, name this kernel as the fault and leave the entry."""
    falls = [builder.icmp_signed("<", later, earlier) for earlier, later in itertools.pairwise(values)]
    with cgutils.if_unlikely(builder, functools.reduce(builder.or_, falls)):
        module = builder.module
        fault = module.globals.get(FAULT_SYMBOL) or ir.GlobalVariable(module, cgutils.voidptr_t, FAULT_SYMBOL)
        builder.store(context.insert_const_string(module, module.name.partition("$")[0]), fault)
        context.call_conv.return_exc(builder)


@implements(span_at, SAMPLES, types.intp, types.intp)
def _span_at(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return make_span(builder, *args)


@type_callable(operator.getitem)
def _type_getitem(_: Any) -> Any:
    def typer(span: Any, index: Any) -> Any:
        if isinstance(span, SpanType):
            return span if isinstance(index, types.SliceType) else span.dtype
        return None

    return typer


@type_callable(operator.setitem)
def _type_setitem(_: Any) -> Any:
    return lambda span, index, value: types.none if isinstance(span, SpanType) else None


@lower_builtin(operator.getitem, SpanType, types.Integer)
def _get_item(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.load(pointer_to(context, builder, signature, args))


@lower_builtin(operator.getitem, SpanType, types.SliceType)
def _get_slice(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data, size = cgutils.unpack_tuple(builder, args[0], 2)
    bounds = context.make_helper(builder, signature.args[1], args[1])
    stop = builder.select(builder.icmp_signed("<", bounds.stop, size), bounds.stop, size)
    if config.BOUNDSCHECK:
        _require_order(context, builder, size.type(0), bounds.start, stop)
    parts = [builder.gep(data, [bounds.start]), builder.sub(stop, bounds.start)]
    return cgutils.make_anonymous_struct(builder, parts)


@lower_builtin(operator.setitem, SpanType, types.Integer, types.Any)
def _set_item(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    value = context.cast(builder, args[2], signature.args[2], signature.args[0].dtype)
    builder.store(value, pointer_to(context, builder, signature, args))
    return context.get_dummy_value()

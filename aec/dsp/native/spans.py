"""Spans: what a one-dimensional array is inside a kernel.

A span is a pointer and a `size`. It takes `x[i]`, `x[a:]` and `x[a:b]`, and no negative index.
It has no reference count, which keeps kernels free of atomics and quick to compile. Set
NUMBA_BOUNDSCHECK=1 to have every access checked.
"""

import operator
from typing import Any

import numpy as np
from numba import config, types
from numba.core import cgutils
from numba.extending import (
    intrinsic,
    lower_builtin,
    make_attribute_wrapper,
    models,
    register_model,
    type_callable,
)
from numpy.typing import DTypeLike, NDArray

Samples = NDArray[np.float32]
Indices = NDArray[np.int32]

_CACHE_LINE_BYTES = 64


def zeros(size: int, dtype: DTypeLike = np.float32) -> NDArray[Any]:
    """Allocate an array that starts on a cache line, where vector loads are fastest."""
    length = size * np.dtype(dtype).itemsize
    raw = np.zeros(length + _CACHE_LINE_BYTES, np.uint8)
    start = -raw.ctypes.data % _CACHE_LINE_BYTES
    return raw[start : start + length].view(dtype)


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


def pointer_to(context: Any, builder: Any, signature: Any, args: Any, count: int = 1) -> Any:
    """Emit the address of `args[0][args[1]]`, from which `count` items will be touched."""
    data, size = cgutils.unpack_tuple(builder, args[0], 2)
    index = context.cast(builder, args[1], signature.args[1], types.intp)
    if config.BOUNDSCHECK:
        for edge in (index, builder.add(index, index.type(count - 1))):
            cgutils.do_boundscheck(context, builder, edge, size)
    return builder.gep(data, [index], inbounds=True)


@intrinsic
def span_at(_: Any, address: Any, size: Any) -> Any:
    """The `size` float32 samples at an address, given as an integer."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = builder.inttoptr(args[0], context.get_value_type(types.CPointer(types.float32)))
        return cgutils.make_anonymous_struct(builder, [data, args[1]])

    return SAMPLES(types.intp, types.intp), emit


@intrinsic
def address_of(_: Any, span: Any) -> Any:
    """The address of a span's first item, as an integer."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.ptrtoint(builder.extract_value(args[0], 0), cgutils.intp_t)

    return types.intp(span), emit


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
    parts = [builder.gep(data, [bounds.start]), builder.sub(stop, bounds.start)]
    return cgutils.make_anonymous_struct(builder, parts)


@lower_builtin(operator.setitem, SpanType, types.Integer, types.Any)
def _set_item(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    value = context.cast(builder, args[2], signature.args[2], signature.args[0].dtype)
    builder.store(value, pointer_to(context, builder, signature, args))
    return context.get_dummy_value()

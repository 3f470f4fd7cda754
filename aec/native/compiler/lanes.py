"""The code of vector operations."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from aec.native import lanes
from aec.native.compiler.primitives import Emit, implements
from aec.native.compiler.spans import SAMPLES, pointer_to
from aec.native.lanes import LANES

_FLOAT, _INT = ir.FloatType(), ir.IntType(32)
_FLOATS, _INTS = ir.VectorType(_FLOAT, LANES), ir.VectorType(_INT, LANES)


class _LanesType(types.Type):
    """Numba's name for a vector."""


_VECTOR = _LanesType("Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _LanesType) -> None:
        super().__init__(manager, kind, _FLOATS)


def _as_vectors(context: Any, builder: Any, signature: Any, args: Any) -> list[Any]:
    def widen(value: Any, kind: Any) -> Any:
        if kind == _VECTOR:
            return value
        number = context.cast(builder, value, kind, types.float32)
        first = builder.insert_element(_FLOATS(ir.Undefined), number, _INT(0))
        return builder.shuffle_vector(first, first, _INTS([0] * LANES))

    return [widen(value, kind) for value, kind in zip(args, signature.args, strict=True)]


def _lanewise(build: Callable[..., Any]) -> Emit:
    """Code generator that calls `build(builder, *vectors)`, with numbers widened to vectors."""
    return lambda context, builder, signature, args: build(builder, *_as_vectors(context, builder, signature, args))


def _llvm(name: str) -> Callable[..., Any]:
    def build(builder: Any, *args: Any) -> Any:
        kind = ir.FunctionType(_FLOATS, [_FLOATS] * len(args))
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v16f32"), args)

    return build


def _shuffle(order: list[int]) -> Callable[..., Any]:
    return lambda builder, a, b=None: builder.shuffle_vector(a, a if b is None else b, _INTS(order))


def _fold(combine: Callable[..., Any]) -> Callable[..., Any]:
    def build(builder: Any, a: Any) -> Any:
        for half in (8, 4, 2, 1):
            parts = (ir.VectorType(_INT, half)(list(range(start, start + half))) for start in (0, half))
            a = combine(builder, *(builder.shuffle_vector(a, a, part) for part in parts))
        return builder.extract_element(a, _INT(0))

    return build


def _pick(comparison: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(comparison, a, b), a, b)


def _above(builder: Any, a: Any, b: Any) -> Any:
    return builder.uitofp(builder.fcmp_ordered(">", a, b), _FLOATS)


def _define_operator(symbols: tuple[Any, Any], instruction: str) -> None:
    emit = _lanewise(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=("contract",)))
    for symbol in symbols:
        type_callable(symbol)(lambda _: lambda a, b: _VECTOR if _VECTOR in (a, b) else None)
        for operands in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
            lower_builtin(symbol, *operands)(emit)


def _define(primitive: Callable[..., Any], build: Callable[..., Any], result: Any = _VECTOR) -> None:
    implements(primitive, result)(_lanewise(build))


def define_shuffles() -> None:
    """Call this once the kernels' modules, which make shuffles of their own, are imported."""
    for primitive, order in lanes.SHUFFLES.items():
        _define(primitive, _shuffle(order))


_define_operator((operator.add, operator.iadd), "fadd")
_define_operator((operator.sub, operator.isub), "fsub")
_define_operator((operator.mul, operator.imul), "fmul")
_define_operator((operator.truediv, operator.itruediv), "fdiv")
_define(lanes.splat, lambda builder, a: a)
_define(lanes.magnitude, _llvm("fabs"))
_define(lanes.sqrt, _llvm("sqrt"))
_define(lanes.copysign, _llvm("copysign"))
_define(lanes.maximum, _pick(">"))
_define(lanes.minimum, _pick("<"))
_define(lanes.above, _above)
_define(lanes.float_bits, lambda builder, a: builder.sitofp(builder.bitcast(a, _INTS), _FLOATS))
_define(lanes.total, _fold(lambda builder, a, b: builder.fadd(a, b)), types.float32)
_define(lanes.largest, _fold(_pick(">")), types.float32)


@implements(lanes.totals, types.UniTuple(types.float32, 4), *[_VECTOR] * 4)
def _totals(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    def fold(x: Any, y: Any, run: int, size: int) -> Any:
        kind, picked = ir.VectorType(_INT, size), [i for i in range(2 * size) if not i & run]
        return builder.fadd(*(builder.shuffle_vector(x, y, kind([i + by for i in picked])) for by in (0, run)))

    sums = fold(fold(args[0], args[1], 8, 16), fold(args[2], args[3], 8, 16), 4, 16)
    sums = fold(sums, sums, 2, 8)
    sums = fold(sums, sums, 1, 4)
    return context.make_tuple(
        builder, signature.return_type, [builder.extract_element(sums, _INT(i)) for i in range(4)]
    )


@implements(lanes.load, _VECTOR, SAMPLES, types.intp)
def _load(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    pointer = pointer_to(context, builder, signature, args, LANES)
    return builder.load(builder.bitcast(pointer, _FLOATS.as_pointer()), align=4)


@implements(lanes.store, types.none, SAMPLES, types.intp, _VECTOR)
def _store(context: Any, builder: Any, signature: Any, args: Any) -> None:
    pointer = pointer_to(context, builder, signature, args, LANES)
    builder.store(args[2], builder.bitcast(pointer, _FLOATS.as_pointer()), align=4)

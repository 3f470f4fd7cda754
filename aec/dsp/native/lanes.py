"""Vectors of 16 float32 lanes, for the hot loops.

LLVM maps a vector to whatever the processor has: one AVX-512 register, two of AVX2, four of
NEON. Vectors take + - * / with each other and with numbers. Sums keep the order in which they
are written, so a result never depends on how the audio was cut into blocks.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from aec.dsp.native.spans import pointer_to

LANES = 16
Lanes = Any  # The annotation for a vector: it exists only in compiled code.

_FLOAT, _INT = ir.FloatType(), ir.IntType(32)
_FLOATS, _INTS = ir.VectorType(_FLOAT, LANES), ir.VectorType(_INT, LANES)


def whole_vectors(count: int, vectors: int = 1) -> int:
    """Round `count` up to a multiple of `vectors` vectors."""
    return count + -count % (LANES * vectors)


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


def _lanewise(build: Callable[..., Any]) -> Any:
    """Code generator that calls `build(builder, *vectors)`, with numbers widened to vectors."""
    return lambda context, builder, signature, args: build(builder, *_as_vectors(context, builder, signature, args))


def _unary(build: Callable[..., Any], result: Any = _VECTOR) -> Any:
    return intrinsic(lambda _, a: (result(a), _lanewise(build)))


def _binary(build: Callable[..., Any]) -> Any:
    return intrinsic(lambda _, a, b: (_VECTOR(a, b), _lanewise(build)))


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


def _define_operator(symbols: tuple[Any, Any], instruction: str) -> None:
    emit = _lanewise(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=("contract",)))
    for symbol in symbols:
        type_callable(symbol)(lambda _: lambda a, b: _VECTOR if _VECTOR in (a, b) else None)
        for operands in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
            lower_builtin(symbol, *operands)(emit)


_define_operator((operator.add, operator.iadd), "fadd")
_define_operator((operator.sub, operator.isub), "fsub")
_define_operator((operator.mul, operator.imul), "fmul")
_define_operator((operator.truediv, operator.itruediv), "fdiv")

splat = _unary(lambda builder, a: a)
magnitude = _unary(_llvm("fabs"))
sqrt = _unary(_llvm("sqrt"))
copysign = _binary(_llvm("copysign"))
maximum = _binary(_pick(">"))
minimum = _binary(_pick("<"))
above = _binary(lambda builder, a, b: builder.uitofp(builder.fcmp_ordered(">", a, b), _FLOATS))  # 1 or 0.
total = _unary(_fold(lambda builder, a, b: builder.fadd(a, b)), types.float32)
largest = _unary(_fold(_pick(">")), types.float32)
reverse = _unary(_shuffle(list(range(LANES))[::-1]))
evens = _binary(_shuffle(list(range(0, 2 * LANES, 2))))
odds = _binary(_shuffle(list(range(1, 2 * LANES, 2))))
shift_in_four = _binary(_shuffle(list(range(LANES - 4, 2 * LANES - 4))))  # The end of `a`, then most of `b`.
float_bits = _unary(lambda builder, a: builder.sitofp(builder.bitcast(a, _INTS), _FLOATS))


def interleavers(run: int) -> tuple[Any, Any]:
    """Two functions: the first and second halves of `a` and `b` taken in turns, `run` lanes each."""
    order = [start + lane + side for start in range(0, LANES, run) for side in (0, LANES) for lane in range(run)]
    return _binary(_shuffle(order[:LANES])), _binary(_shuffle(order[LANES:]))


@intrinsic
def totals(_: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """The totals of four vectors, folded together, in half the work of four `total`s."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def fold(x: Any, y: Any, run: int, size: int) -> Any:
            kind, lanes = ir.VectorType(_INT, size), [i for i in range(2 * size) if not i & run]
            return builder.fadd(*(builder.shuffle_vector(x, y, kind([i + by for i in lanes])) for by in (0, run)))

        sums = fold(fold(args[0], args[1], 8, 16), fold(args[2], args[3], 8, 16), 4, 16)
        sums = fold(sums, sums, 2, 8)
        sums = fold(sums, sums, 1, 4)
        return context.make_tuple(
            builder, signature.return_type, [builder.extract_element(sums, _INT(i)) for i in range(4)]
        )

    return types.UniTuple(types.float32, 4)(a, b, c, d), emit


@intrinsic
def load(_: Any, span: Any, index: Any) -> Any:
    """The vector `span[index : index + LANES]`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = pointer_to(context, builder, signature, args, LANES)
        return builder.load(builder.bitcast(pointer, _FLOATS.as_pointer()), align=4)

    return _VECTOR(span, index), emit


@intrinsic
def store(_: Any, span: Any, index: Any, value: Any) -> Any:
    """Write a vector to `span[index : index + LANES]`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = pointer_to(context, builder, signature, args, LANES)
        builder.store(args[2], builder.bitcast(pointer, _FLOATS.as_pointer()), align=4)
        return context.get_dummy_value()

    return types.none(span, index, _VECTOR), emit

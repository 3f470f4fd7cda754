"""The code of operations on vectors of 16 lanes."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from aec.native import lanes
from aec.native.compiler import vectors
from aec.native.compiler.primitives import implements
from aec.native.lanes import LANES

_VECTOR = vectors.VectorType("Lanes", LANES)
_INT, _FLOATS, _INTS = ir.IntType(32), _VECTOR.floats, _VECTOR.ints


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


def _define(primitive: Callable[..., Any], build: Callable[..., Any], result: Any = _VECTOR) -> None:
    implements(primitive, result)(vectors.lanewise(build, _VECTOR))


def define_shuffles() -> None:
    """Call this once the kernels' modules, which make shuffles of their own, are imported."""
    for primitive, order in lanes.SHUFFLES.items():
        _define(primitive, _shuffle(order))


vectors.define_basics(_VECTOR, lanes.load, lanes.store, lanes.splat)
_define(lanes.magnitude, _llvm("fabs"))
_define(lanes.sqrt, _llvm("sqrt"))
_define(lanes.copysign, _llvm("copysign"))
_define(lanes.maximum, _pick(">"))
_define(lanes.minimum, _pick("<"))
_define(lanes.above, _above)
_define(lanes.float_bits, lambda builder, a: builder.sitofp(builder.bitcast(a, _INTS), _FLOATS))
_define(lanes.from_bits, lambda builder, a: builder.bitcast(builder.fptosi(a, _INTS), _FLOATS))
_define(lanes.truncate, lambda builder, a: builder.sitofp(builder.fptosi(a, _INTS), _FLOATS))
_define(lanes.total, _fold(lambda builder, a, b: builder.fadd(a, b)), types.float32)
_define(lanes.largest, _fold(_pick(">")), types.float32)

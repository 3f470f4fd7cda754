"""The code of vectors of integers. What depends on their width or on the target is left to `target_module`."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, register_model

from aec.native import integers
from aec.native.compiler.primitives import implements
from aec.native.compiler.registers import REGISTER, call
from aec.native.compiler.spans import INDICES, pointer_to

_INTS = REGISTER.ints
# These multiply pairs and add each pair's two products. LLVM seldom finds them by itself.
_PAIR_PRODUCTS = {
    ("x86_64", 4): "llvm.x86.sse2.pmadd.wd",
    ("x86_64", 8): "llvm.x86.avx2.pmadd.wd",
    ("x86_64", 16): "llvm.x86.avx512.pmaddw.d.512",
    ("wasm32", 4): "llvm.wasm.dot",
}
_ROUNDER = 1.5 * 2**23  # After this is added to a small number, the low bits of the float are that number, rounded.


class _PairsType(types.Type):
    """Numba's name for a vector of pairs."""


@register_model(_PairsType)
class _PairsModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _PairsType) -> None:
        super().__init__(manager, kind, _INTS)


_PAIRS = _PairsType("Pairs")
# Two vectors. With one of _PAIR_PRODUCTS, the second stays 0 and costs nothing. Without, as on ARM64, they keep each
# pair's two products apart until the end.
_SUMS = types.UniTuple(_PAIRS, 2)


def target_module(triple: str, width: int) -> str:
    """The functions that the primitives call."""
    module, instruction = ir.Module(), _PAIR_PRODUCTS.get((triple.partition("-")[0], width))
    ints, floats = ir.VectorType(ir.IntType(32), width), ir.VectorType(ir.FloatType(), width)
    shorts, two = ir.VectorType(ir.IntType(16), 2 * width), ir.ArrayType(ints, 2)

    def define(name: str, result: Any, *parameters: Any) -> tuple[Any, ...]:
        function = ir.Function(module, ir.FunctionType(result, parameters), name)
        return ir.IRBuilder(function.append_basic_block()), *function.args

    builder, pairs = define("low_bytes", ints, ints)
    builder.ret(builder.and_(pairs, ints(0x00FF00FF)))

    builder, pairs = define("high_bytes", ints, ints)
    builder.ret(builder.bitcast(builder.lshr(builder.bitcast(pairs, shorts), shorts(8)), ints))

    builder, *numbers = define("round_pairs", ints, floats, floats)
    first, second = (builder.bitcast(builder.fadd(one, floats(_ROUNDER), flags=("contract",)), ints) for one in numbers)
    builder.ret(builder.or_(builder.and_(first, ints(0xFFFF)), builder.shl(second, ints(16))))

    builder, sums, *factors = define("add_products", two, two, ints, ints)
    factors = [builder.bitcast(one, shorts) for one in factors]
    if instruction:
        terms = [builder.call(ir.Function(module, ir.FunctionType(ints, [shorts] * 2), instruction), factors)]
    else:
        products = builder.mul(*(builder.sext(one, ir.VectorType(ints.element, 2 * width)) for one in factors))
        halves = (ints(list(range(start, start + width))) for start in (0, width))
        terms = [builder.shuffle_vector(products, products, half) for half in halves]
    for index, term in enumerate(terms):
        sums = builder.insert_value(sums, builder.add(builder.extract_value(sums, index), term), index)
    builder.ret(sums)

    builder, sums = define("to_floats", floats, two)
    total, other = cgutils.unpack_tuple(builder, sums)
    if not instruction:
        sides = (ints(list(range(side, 2 * width, 2))) for side in (0, 1))
        total = builder.add(*[builder.shuffle_vector(total, other, side) for side in sides])
    builder.ret(builder.sitofp(total, floats))
    return str(module)


def _leave_to_target(primitive: Any, result: Any) -> None:
    @implements(primitive, result)
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return call(builder, primitive.__name__, context.get_value_type(result), args)


def _locate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.bitcast(pointer_to(context, builder, signature, args, REGISTER.emit_width), _INTS.as_pointer())


@implements(integers.load, _PAIRS, INDICES, types.intp)
def _load(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.load(_locate(context, builder, signature, args), align=4)


@implements(integers.store_pairs, types.none, INDICES, types.intp, REGISTER, REGISTER)
def _store_pairs(context: Any, builder: Any, signature: Any, args: Any) -> None:
    builder.store(call(builder, "round_pairs", _INTS, args[2:]), _locate(context, builder, signature, args), align=4)


@implements(integers.splat, _PAIRS, types.int32)
def _splat(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    first = builder.insert_element(_INTS(ir.Undefined), args[0], cgutils.int32_t(0))
    return builder.shuffle_vector(first, first, _INTS([0] * _INTS.count))


@implements(integers.zero_sums, _SUMS)
def _zero_sums(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return context.get_value_type(_SUMS)(None)


_leave_to_target(integers.low_bytes, _PAIRS)
_leave_to_target(integers.high_bytes, _PAIRS)
_leave_to_target(integers.add_products, _SUMS)
_leave_to_target(integers.to_floats, REGISTER)

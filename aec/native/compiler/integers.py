"""The code of vectors of integers. What depends on their width or on the target is left to `target_module`."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, register_model

from aec.native import integers
from aec.native.compiler.primitives import implements
from aec.native.compiler.registers import REGISTER
from aec.native.compiler.spans import INDICES, pointer_to

_INTS = REGISTER.ints
# LLVM finds these instructions only in some arrangements of the same sum, so they are asked for by name.
_PAIR_PRODUCTS = {
    ("x86_64", 4): "llvm.x86.sse2.pmadd.wd",
    ("x86_64", 8): "llvm.x86.avx2.pmadd.wd",
    ("x86_64", 16): "llvm.x86.avx512.pmaddw.d.512",
    ("wasm32", 4): "llvm.wasm.dot",
}
_ROUNDER = 1.5 * 2**23  # After this is added to a small number, the low bits of the float are that number, rounded.


class _IntegersType(types.Type):
    """Numba's name for such a vector."""


@register_model(_IntegersType)
class _IntegersModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _IntegersType) -> None:
        super().__init__(manager, kind, _INTS)


_INTEGERS = _IntegersType("Integers")


def target_module(triple: str, width: int) -> str:
    """The functions that the primitives call."""
    module = ir.Module()
    ints, halves = ir.VectorType(ir.IntType(32), width), ir.VectorType(ir.IntType(16), 2 * width)

    def define(name: str, *parameters: Any) -> tuple[Any, ...]:
        function = ir.Function(module, ir.FunctionType(ints, parameters), name)
        return ir.IRBuilder(function.append_basic_block()), *function.args

    builder, words = define("low_bytes", ints)
    builder.ret(builder.and_(words, ints(0x00FF00FF)))

    builder, words = define("high_bytes", ints)
    builder.ret(builder.bitcast(builder.lshr(builder.bitcast(words, halves), halves(8)), ints))

    builder, *floats = define("round_pairs", *[ir.VectorType(ir.FloatType(), width)] * 2)
    rounded = (builder.fadd(one, one.type(_ROUNDER), flags=("contract",)) for one in floats)
    first, second = (builder.bitcast(one, ints) for one in rounded)
    builder.ret(builder.or_(builder.and_(first, ints(0xFFFF)), builder.shl(second, ints(16))))

    builder, sums, *factors = define("add_products", ints, ints, ints)
    pairs = [builder.bitcast(one, halves) for one in factors]
    if name := _PAIR_PRODUCTS.get((triple.partition("-")[0], width)):
        sums = builder.add(sums, builder.call(ir.Function(module, ir.FunctionType(ints, [halves] * 2), name), pairs))
    else:
        for side in (0, 1):
            order = ints(list(range(side, 2 * width, 2)))
            parts = (builder.sext(builder.shuffle_vector(one, one, order), ints) for one in pairs)
            sums = builder.add(sums, builder.mul(*parts))
    builder.ret(sums)
    return str(module)


def _call(builder: Any, name: str, *args: Any) -> Any:
    kind = ir.FunctionType(_INTS, [one.type for one in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)


def _locate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.bitcast(pointer_to(context, builder, signature, args, REGISTER.emit_width), _INTS.as_pointer())


@implements(integers.load, _INTEGERS, INDICES, types.intp)
def _load(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.load(_locate(context, builder, signature, args), align=4)


@implements(integers.store_pairs, types.none, INDICES, types.intp, REGISTER, REGISTER)
def _store_pairs(context: Any, builder: Any, signature: Any, args: Any) -> None:
    builder.store(_call(builder, "round_pairs", *args[2:]), _locate(context, builder, signature, args), align=4)


@implements(integers.splat, _INTEGERS, types.int32)
def _splat(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    first = builder.insert_element(_INTS(ir.Undefined), args[0], cgutils.int32_t(0))
    return builder.shuffle_vector(first, first, _INTS([0] * _INTS.count))


@implements(integers.to_floats, REGISTER, _INTEGERS)
def _to_floats(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.sitofp(args[0], REGISTER.floats)


def _leave_to_target(primitive: Any) -> None:
    implements(primitive, _INTEGERS)(lambda _, builder, __, args: _call(builder, primitive.__name__, *args))


for _primitive in (integers.low_bytes, integers.high_bytes, integers.add_products):
    _leave_to_target(_primitive)

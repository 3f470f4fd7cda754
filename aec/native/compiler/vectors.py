"""The code that vectors of every width share: loads, stores and arithmetic."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from aec.native.compiler.primitives import Emit, implements
from aec.native.compiler.spans import SAMPLES, pointer_to

_INT, _SIZE = ir.IntType(32), ir.IntType(64)


class VectorType(types.Type):
    """Numba's name for a vector."""

    def __init__(self, name: str, lanes: int) -> None:
        self.floats, self.ints = ir.VectorType(ir.FloatType(), lanes), ir.VectorType(_INT, lanes)
        super().__init__(name)

    def emit_width(self, builder: Any) -> Any:
        """From the type's size, so that it follows a change of the type."""
        second = builder.gep(self.floats.as_pointer()(None), [_INT(1)])
        return builder.udiv(builder.ptrtoint(second, _SIZE), _SIZE(4))


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: VectorType) -> None:
        super().__init__(manager, kind, kind.floats)


def lanewise(build: Callable[..., Any], vector: VectorType | None = None) -> Emit:
    """Code generator that calls `build(builder, *vectors)`, with numbers widened to `vector` or the result's type."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        wanted = vector or signature.return_type

        def widen(value: Any, kind: Any) -> Any:
            if kind == wanted:
                return value
            number = context.cast(builder, value, kind, types.float32)
            first = builder.insert_element(wanted.floats(ir.Undefined), number, _INT(0))
            return builder.shuffle_vector(first, first, wanted.ints([0] * wanted.ints.count))

        return build(builder, *map(widen, args, signature.args))

    return emit


def define_basics(vector: VectorType, load: Any, store: Any, splat: Any) -> None:
    def locate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = pointer_to(context, builder, signature, args, vector.emit_width)
        return builder.bitcast(pointer, vector.floats.as_pointer())

    @implements(load, vector, SAMPLES, types.intp)
    def _load(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(locate(context, builder, signature, args), align=4)

    @implements(store, types.none, SAMPLES, types.intp, vector)
    def _store(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], locate(context, builder, signature, args), align=4)

    implements(splat, vector)(lanewise(lambda builder, a: a))


def _result_type(a: Any, b: Any) -> VectorType | None:
    kinds = {kind for kind in (a, b) if isinstance(kind, VectorType)}
    return kinds.pop() if len(kinds) == 1 else None


def _define_operator(symbols: tuple[Any, Any], instruction: str) -> None:
    emit = lanewise(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=("contract",)))
    for symbol in symbols:
        type_callable(symbol)(lambda _: _result_type)
        for operands in ((VectorType, VectorType), (VectorType, types.Number), (types.Number, VectorType)):
            lower_builtin(symbol, *operands)(emit)


_define_operator((operator.add, operator.iadd), "fadd")
_define_operator((operator.sub, operator.isub), "fsub")
_define_operator((operator.mul, operator.imul), "fmul")
_define_operator((operator.truediv, operator.itruediv), "fdiv")

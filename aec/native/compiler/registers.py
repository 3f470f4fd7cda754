"""The code of vectors as wide as a register.

Numba's work is done once for all targets. So it sees a width that nothing else has, and `with_width` puts the
real one in its place.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from aec.native import registers
from aec.native.compiler import vectors
from aec.native.compiler.primitives import implements

_OPEN_WIDTH = 64
REGISTER = vectors.VectorType("Register", _OPEN_WIDTH)
vectors.define_basics(REGISTER, registers.load, registers.store, registers.splat)


def has_open_width(module: str) -> bool:
    return f"<{_OPEN_WIDTH} x " in module


def with_width(module: str, width: int) -> str:
    """Constants list every lane, so they are first put in a form that suits any width."""
    for lane in ("float undef", "i32 undef", "float 0.0", "i32 0"):
        whole = "undef" if "undef" in lane else "zeroinitializer"
        module = module.replace(f"<{', '.join([lane] * _OPEN_WIDTH)}>", whole)
    return module.replace(f"<{_OPEN_WIDTH} x ", f"<{width} x ").replace(f".v{_OPEN_WIDTH}f32", f".v{width}f32")


def define_shuffles() -> None:
    """Call this once the kernels' modules, which make shuffles of their own, are imported."""
    for number, primitive in enumerate(registers.SHUFFLES):
        implements(primitive, REGISTER)(vectors.lanewise(_calling(f"shuffle_{number}")))


def shuffle_module(width: int) -> str:
    """The functions that those shuffles call."""
    module, floats = ir.Module(), ir.VectorType(ir.FloatType(), width)
    for number, shuffle in enumerate(registers.SHUFFLES.values()):
        function = ir.Function(module, ir.FunctionType(floats, [floats] * 2), f"shuffle_{number}")
        builder = ir.IRBuilder(function.append_basic_block())
        result = builder.shuffle_vector(*function.args, ir.VectorType(ir.IntType(32), width)(shuffle.order(width)))
        if shuffle.group:  # Or LLVM would merge it with the next into shuffles across groups, which are slower.
            kind, name = ir.FunctionType(floats, [floats]), f"llvm.arithmetic.fence.v{width}f32"
            result = builder.call(cgutils.get_or_insert_function(module, kind, name), [result])
        builder.ret(result)
    return str(module)


def call(builder: Any, name: str, result: Any, args: Any) -> Any:
    """Call a function that is linked in once the width is known."""
    kind = ir.FunctionType(result, [one.type for one in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)


def _calling(name: str) -> Callable[..., Any]:
    return lambda builder, *args: call(builder, name, REGISTER.floats, args)


@implements(registers.width, types.intp)
def _width(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return REGISTER.emit_width(builder)


@implements(registers.total, types.float32, REGISTER)
def _total(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    kind = ir.FunctionType(ir.FloatType(), [ir.FloatType(), REGISTER.floats])
    reduce = cgutils.get_or_insert_function(builder.module, kind, f"llvm.vector.reduce.fadd.v{_OPEN_WIDTH}f32")
    return builder.call(reduce, [ir.FloatType()(-0.0), args[0]], fastmath=("reassoc",))

"""The code of the processor's facilities. What differs between targets is left for the backend to fill in."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from aec.native import processor
from aec.native.compiler.primitives import implements

_WORD = ir.IntType(32)


@implements(processor.flush_denormals, types.int32)
def _flush_denormals(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.call(
        cgutils.get_or_insert_function(builder.module, ir.FunctionType(_WORD, []), "flush_denormals"), []
    )


@implements(processor.restore_denormals, types.none, types.int32)
def _restore_denormals(context: Any, builder: Any, signature: Any, args: Any) -> None:
    kind = ir.FunctionType(ir.VoidType(), [_WORD])
    builder.call(cgutils.get_or_insert_function(builder.module, kind, "restore_denormals"), args)


@implements(processor.fence)
def _fence(context: Any, builder: Any, signature: Any, args: Any) -> None:
    builder.fence("seq_cst")


@implements(processor.call_address, types.int64)
def _call_address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    values = cgutils.unpack_tuple(builder, args[1])
    kind = ir.FunctionType(ir.IntType(64), [value.type for value in values])
    return builder.call(builder.inttoptr(args[0], kind.as_pointer()), values)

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


@implements(processor.prefetch)
def _prefetch(context: Any, builder: Any, signature: Any, args: Any) -> None:
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[_WORD] * 3])
    address = builder.bitcast(builder.extract_value(args[0], 0), cgutils.voidptr_t)
    to_read, nearest_cache, as_data = _WORD(0), _WORD(3), _WORD(1)
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(function, [address, to_read, nearest_cache, as_data])


@implements(processor.fence)
def _fence(context: Any, builder: Any, signature: Any, args: Any) -> None:
    builder.fence("seq_cst")


@implements(processor.call_address, types.int64)
def _call_address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    values = cgutils.unpack_tuple(builder, args[1])
    kind = ir.FunctionType(ir.IntType(64), [value.type for value in values])
    return builder.call(builder.inttoptr(args[0], kind.as_pointer()), values)

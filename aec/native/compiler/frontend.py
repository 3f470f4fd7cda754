"""Has Numba translate the kernels into one module of LLVM IR, which suits every 64-bit target.

Left to itself, Numba optimises each kernel and makes its machine code, and then does so again
inside every caller. That is most of its time, so it is stopped as soon as it has written the IR.
"""

import itertools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding as llvm
from llvmlite import ir
from numba import types
from numba.core import cgutils, codegen
from numba.extending import overload

from aec.native.builds import FAULT_SYMBOL
from aec.native.compiler import lanes, processor, registers, spans, state  # noqa: F401  (They define the primitives.)
from aec.native.compiler.backend import Program
from aec.native.kernels import KERNELS, Kernel

# With Numba's runtime off, a kernel that would allocate fails to compile.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True, "no_cpython_wrapper": True}


def translate(outside_file: Path | None, checks_bounds: bool, widths: set[int]) -> Program:
    """Translate the imported entries of the package, or of another file, with all that they call. Once a process."""
    numba.config.BOUNDSCHECK = checks_bounds
    modules = _intercept_modules()
    lanes.define_shuffles()
    registers.define_shuffles()
    state.define_addresses()
    for called, declared in KERNELS.items():
        overload(called, jit_options=_OPTIONS | {"forceinline": declared.inlined}, strict=False)(_giving(declared))
    entries = {one.symbol: one for one in KERNELS.values() if one.symbol and one.outside_file == outside_file}
    exports = ir.Module("exports")
    for symbol, declared in entries.items():
        _export(exports, symbol, declared)
    ir.GlobalVariable(exports, cgutils.voidptr_t, FAULT_SYMBOL).initializer = cgutils.voidptr_t(None)
    texts = [cgutils.normalize_ir_text(str(module)) for module in modules]
    common = _joined(str(exports), [text for text in texts if not registers.has_open_width(text)])
    rest = list(filter(registers.has_open_width, texts))
    by_width = {
        width: _joined(registers.shuffle_module(width), [registers.with_width(text, width) for text in rest])
        for width in widths
    }
    return Program(common, by_width, [*entries, *[FAULT_SYMBOL] * checks_bounds])


def _joined(first: str, others: list[str]) -> bytes:
    """The bitcode of these modules. They are joined in pairs, since each join goes over all that it adds to."""
    modules = [llvm.parse_assembly(text) for text in (first, *others)]
    while len(modules) > 1:
        for left, right in zip(modules[::2], modules[1::2], strict=False):
            left.link_in(right)
        modules = modules[::2]
    modules[0].verify()
    return bytes(modules[0].as_bitcode())


def _giving(declared: Kernel) -> Callable[..., Any]:
    return lambda *arguments, **keywords: declared.function


def _intercept_modules() -> list[ir.Module]:
    """From now on Numba's modules go into this list, and no further."""
    modules: list[ir.Module] = []
    addresses = itertools.count(64, 64)  # These are never called, but Numba tells functions apart by them.
    codegen.CPUCodeLibrary.add_ir_module = lambda library, module: modules.append(module)
    codegen.CPUCodeLibrary.finalize = lambda library: setattr(library, "_finalized", True)
    codegen.JITCodeLibrary.get_pointer_to_function = lambda library, name: next(addresses)
    codegen.JITCPUCodegen.set_env = lambda *_: None
    return modules


def _export(module: ir.Module, symbol: str, declared: Kernel) -> None:
    """Add a C function that calls the entry. Numba's own wrappers would bring in Python's C API."""
    result, parameters = state.numba_type(declared.result), [state.numba_type(kind) for kind in declared.parameters]
    (compiled,) = numba.njit(result(*parameters), **_OPTIONS)(declared.function).overloads.values()
    context = compiled.target_context
    words = [word for kind in parameters for word in ([types.intp] * 2 if kind == spans.SAMPLES else [kind])]
    returned = ir.VoidType() if result == types.none else context.get_value_type(result)
    function = ir.Function(module, ir.FunctionType(returned, map(context.get_value_type, words)), symbol)
    builder, given = ir.IRBuilder(function.append_basic_block()), iter(function.args)
    arguments = [
        spans.make_span(builder, next(given), next(given)) if kind == spans.SAMPLES else next(given)
        for kind in parameters
    ]
    callee = context.declare_function(module, compiled.fndesc)
    _, value = context.call_conv.call_function(builder, callee, result, parameters, arguments)
    if result == types.none:
        builder.ret_void()
    else:
        builder.ret(value)

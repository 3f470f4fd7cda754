"""Optimises the kernels as one whole, and makes their machine code for one target."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from llvmlite import binding as llvm

from aec.native.builds import Build, Form
from aec.native.compiler import integers
from aec.native.compiler.in_process import host_machine
from aec.native.compiler.linker import link

# 0x8040 is the FTZ and DAZ bits of the MXCSR register.
_X86_DENORMALS = """
declare void @llvm.x86.sse.stmxcsr(ptr)
declare void @llvm.x86.sse.ldmxcsr(ptr)
define i32 @flush_denormals() {
  %slot = alloca i32
  call void @llvm.x86.sse.stmxcsr(ptr %slot)
  %mode = load i32, ptr %slot
  %flushing = or i32 %mode, u0x8040
  call void @restore_denormals(i32 %flushing)
  ret i32 %mode
}
define void @restore_denormals(i32 %mode) {
  %slot = alloca i32
  store i32 %mode, ptr %slot
  call void @llvm.x86.sse.ldmxcsr(ptr %slot)
  ret void
}
"""
# ARM64 takes no longer over denormals than over other numbers, and WebAssembly has no way to flush them.
_OTHER_DENORMALS = """
define i32 @flush_denormals() { ret i32 0 }
define void @restore_denormals(i32 %mode) { ret void }
"""


class Program(NamedTuple):
    bitcode: bytes
    by_width: dict[int, bytes]  # The code that depends on the registers' width, for each width.
    exports: list[str]


def write_build(program: Program, folder: Path, build: Build) -> None:
    code = machine_code(program, build)
    if build.form is Form.SHARED:
        link([code], build.platform, folder / build.file_name)
    else:
        (folder / build.file_name).write_bytes(code)


def machine_code(program: Program, build: Build) -> bytes:
    """An object file in which only the exports can be seen."""
    machine = host_machine(build.cpu) if build.form is Form.IN_PROCESS else _machine(build)
    return bytes(machine.emit_object(_module(program, build, machine)))


def assembly(program: Program, build: Build) -> str:
    """The same code, to be read."""
    machine = _machine(build)
    return str(machine.emit_assembly(_module(program, build, machine)))


def _module(program: Program, build: Build, machine: Any) -> Any:
    is_dll = build.form is Form.SHARED and build.platform.system == "windows"
    module = llvm.parse_bitcode(program.bitcode)
    module.link_in(llvm.parse_bitcode(program.by_width[build.cpu.register_width]))
    module.link_in(llvm.parse_assembly(_X86_DENORMALS if machine.triple.startswith("x86_64") else _OTHER_DENORMALS))
    module.link_in(llvm.parse_assembly(integers.target_module(machine.triple, build.cpu.register_width)))
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    for value in (*module.functions, *module.global_variables):
        if value.name in program.exports:
            value.storage_class = "dllexport" if is_dll else "default"
    _optimise(module, machine, program.exports)
    if build.form is Form.FOR_C:
        for function in map(module.get_function, program.exports):
            function.name, function.visibility = f"{function.name}_{build.cpu.name}", "hidden"
    return module


def _optimise(module: Any, machine: Any, exports: list[str]) -> None:
    """Functions become internal only afterwards. LLVM inlines an internal one with a single caller whatever its size,
    and the few huge functions that this leaves are slower both to compile and to run.
    """
    for variable in _private(module.global_variables, exports):
        variable.linkage = "internal"
    for function in _private(module.functions, exports):
        function.linkage, function.visibility = "external", "hidden"
    options = llvm.create_pipeline_tuning_options(speed_level=3)
    options.loop_vectorization, options.slp_vectorization, options.loop_unrolling = True, False, True
    builder = llvm.create_pass_builder(machine, options)
    builder.getModulePassManager().run(module, builder)
    for function in _private(module.functions, exports):
        function.linkage = "internal"
    drop_unused = llvm.create_new_module_pass_manager()
    drop_unused.add_global_dead_code_eliminate_pass()
    drop_unused.run(module, llvm.create_pass_builder(machine, options))


def _private(values: Iterable[Any], exports: list[str]) -> list[Any]:
    return [value for value in values if not value.is_declaration and value.name not in exports]


def _machine(build: Build) -> Any:
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    target = llvm.Target.from_triple(build.platform.triple)
    return target.create_target_machine(build.cpu.model, build.cpu.features, opt=3, reloc="pic", codemodel="small")

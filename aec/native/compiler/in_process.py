"""Runs machine code without a shared library: llvmlite lays the object out in this process's memory."""

from collections.abc import Callable
from typing import Any

from llvmlite import binding as llvm

from aec.native.targets import Cpu


def host_machine(cpu: Cpu) -> Any:
    """With the settings that Numba's own code runs under on each system."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    reloc = "static" if target.name.startswith("x86") else "pic" if target.name.startswith("ppc") else "default"
    return target.create_target_machine(cpu.model, cpu.features, opt=3, reloc=reloc, codemodel="jitdefault", jit=True)


def load_object(code: bytes, cpu: Cpu) -> Callable[[str], int]:
    """Return a function that gives each symbol's address, and keeps the code alive."""
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), host_machine(cpu))
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine.get_global_value_address

"""Turns the kernels into machine code. It runs in a process of its own, which `builds.make` starts.

    Python -> frontend (Numba, once) -> LLVM IR -> backend (llvmlite, for each target) -> object -> linker (zig)

`lanes`, `spans`, `state` and `processor` give the code of the primitives that the files of those names declare.
"""

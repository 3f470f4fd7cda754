"""Turns the kernels into machine code. It runs in a process of its own, which `builds.make` starts.

    Python -> frontend (Numba, once) -> LLVM IR -> backend (llvmlite, for each target) -> object -> linker (zig)

`lanes`, `registers`, `spans`, `state` and `processor` give the code of the primitives that the files of those names
declare. `vectors` has what the first two share.
"""

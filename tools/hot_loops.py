"""Counts the instructions in the inner loops of the hottest kernels, for a build that cannot be timed here."""

import argparse
import re
from collections.abc import Iterator
from typing import NamedTuple

from aec.native.builds import Build
from aec.native.compiler.__main__ import import_kernels
from aec.native.compiler.backend import assembly
from aec.native.compiler.frontend import translate
from aec.native.targets import PLATFORMS

# LLVM inlines the LSTMs into `_run_bands`, and the late taps' step into `adapt`.
HOT = ("in_each_band", "_run_bands", "across_bands", "_update", "_subtract", "_transform", "split", "predict", "adapt")
LEAST_ARITHMETIC = 16  # A loop with less only moves data or keeps books.


class Loop(NamedTuple):
    instructions: int
    vector: int  # Floating-point arithmetic and products of integers, on whole registers,
    scalar: int  # and on single numbers.
    memory: int  # Loads and stores,
    stack: int  # and those of them that spill a register.


def inner_loops(function: str) -> Iterator[Loop]:
    """Those of ARM64 assembly that are one block, which branches back to its own label."""
    for label, block in re.findall(r"^(\.LBB\w+):(.*?)(?=^\.LBB|\Z)", function, re.M | re.S):
        if end := re.search(rf"\s{re.escape(label)}$", block, re.M):
            lines = re.findall(r"^\t([a-z].*)", block[: end.end()], re.M)
            arithmetic = [line for line in lines if re.match(r"f(?!mov)|scvtf|smlal", line)]
            vector = sum(bool(re.match(r"\S+\s+v\d", line)) for line in arithmetic)
            memory = [line for line in lines if re.match(r"ld|st|prfm", line)]
            yield Loop(len(lines), vector, len(arithmetic) - vector, len(memory), sum("[sp" in one for one in memory))


def main() -> None:
    argparse.ArgumentParser(prog="python -m tools.hot_loops", description=__doc__).parse_args()
    platform = PLATFORMS["linux-arm64"]
    import_kernels(None)
    text = assembly(translate(None, False, {platform.cpus[0].register_width}), Build(platform, platform.cpus[0]))
    print(f"{'':16}" + "".join(f"{name:>14}" for name in Loop._fields))
    for kernel in HOT:
        functions = re.findall(rf"^_ZN3aec\w*?\D{len(kernel)}{kernel}B\w*:(.*?)^\.Lfunc_end", text, re.M | re.S)
        loops = {loop for function in functions for loop in inner_loops(function)}
        for loop in sorted(loops, key=lambda one: (-one.vector - one.scalar, one)):
            if loop.vector + loop.scalar >= LEAST_ARITHMETIC:
                print(f"{kernel:16}" + "".join(f"{count:14}" for count in loop))


if __name__ == "__main__":
    main()

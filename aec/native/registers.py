"""Vectors as wide as one of the processor's registers, for loops that keep many sums going.

A dozen vectors of 16 lanes overflow the registers of AVX2 and NEON, and the loop then waits on
memory. Sixteen of these always fit. They take + - * / as `lanes` do, but do not mix with them.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from aec.native.primitives import primitive
from aec.native.spans import Samples

LEAST_WIDTH = 4
Register = Any  # The annotation for such a vector: it exists only in compiled code.
Three = tuple[Register, Register, Register]
Four = tuple[Register, Register, Register, Register]


class Interleaving(NamedTuple):
    run: int
    group: int | None
    half: int

    def order(self, width: int) -> list[int]:
        """The lanes that it picks from two vectors laid end to end."""
        run, size = self.run, self.group or width
        turns = [start + side + lane for start in range(0, size, run) for side in (0, width) for lane in range(run)]
        return [first + lane for first in range(0, width, size) for lane in turns[self.half * size :][:size]]


SHUFFLES: dict[Callable[..., Register], Interleaving] = {}


@primitive
def width() -> int:
    """The lanes of a register in this build: 4, 8 or 16."""


@primitive
def load(span: Samples, index: int) -> Register:
    """The vector `span[index : index + width()]`."""


@primitive
def store(span: Samples, index: int, value: Register) -> None:
    """Write a vector to `span[index : index + width()]`."""


@primitive
def splat(number: float) -> Register:
    """The number in every lane."""


@primitive
def total(a: Register) -> float:
    """The sum of the lanes."""


def interleavers(run: int, group: int | None = None) -> tuple[Callable[..., Register], Callable[..., Register]]:
    """Two operations: the first and second halves of `a` and `b` taken in turns, `run` lanes each.

    With `group`, they work within each group of that many lanes. Processors do that fastest in groups of four.
    """

    def shuffler(half: int) -> Callable[..., Register]:
        @primitive
        def shuffle(a: Register, b: Register) -> Register: ...

        SHUFFLES[shuffle] = Interleaving(run, group, half)
        return shuffle

    return shuffler(0), shuffler(1)

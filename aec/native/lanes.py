"""Vectors of 16 float32 lanes, for the hot loops.

LLVM maps a vector to whatever the processor has: one AVX-512 register, two of AVX2, four of
NEON. Vectors take + - * / with each other and with numbers, and a number may stand for a vector
in any operation here. Sums keep the order in which they are written, so a result never depends on
how the audio was cut into blocks.
"""

from collections.abc import Callable, Iterable
from typing import Any

from aec.native.primitives import primitive
from aec.native.spans import Samples

LANES = 16
Lanes = Any  # The annotation for a vector: it exists only in compiled code.
SHUFFLES: dict[Callable[..., Lanes], list[int]] = {}


def whole_vectors(count: int, vectors: int = 1) -> int:
    """Round `count` up to a multiple of `vectors` vectors."""
    return count + -count % (LANES * vectors)


@primitive
def load(span: Samples, index: int) -> Lanes:
    """The vector `span[index : index + LANES]`."""


@primitive
def store(span: Samples, index: int, value: Lanes) -> None:
    """Write a vector to `span[index : index + LANES]`."""


@primitive
def splat(number: float) -> Lanes:
    """The number in every lane."""


@primitive
def magnitude(a: Lanes) -> Lanes: ...


@primitive
def sqrt(a: Lanes) -> Lanes: ...


@primitive
def copysign(a: Lanes, sign: Lanes) -> Lanes: ...


@primitive
def maximum(a: Lanes, b: Lanes) -> Lanes: ...


@primitive
def minimum(a: Lanes, b: Lanes) -> Lanes: ...


@primitive
def above(a: Lanes, b: Lanes) -> Lanes:
    """1 where a > b, and 0 elsewhere."""


@primitive
def float_bits(a: Lanes) -> Lanes:
    """Each lane's bits, read as an integer."""


@primitive
def from_bits(a: Lanes) -> Lanes:
    """Undo `float_bits`."""


@primitive
def truncate(a: Lanes) -> Lanes:
    """Round toward zero. Only for numbers that fit a 32-bit integer."""


@primitive
def total(a: Lanes) -> float:
    """The sum of the lanes."""


@primitive
def largest(a: Lanes) -> float: ...


def shuffler(order: Iterable[int]) -> Callable[..., Lanes]:
    """An operation that picks these lanes from one vector, or from two laid end to end."""

    @primitive
    def shuffle(*vectors: Lanes) -> Lanes: ...

    SHUFFLES[shuffle] = list(order)
    return shuffle


reverse = shuffler(reversed(range(LANES)))
evens = shuffler(range(0, 2 * LANES, 2))
odds = shuffler(range(1, 2 * LANES, 2))
first_in_turns = shuffler(lane // 2 + lane % 2 * LANES for lane in range(LANES))  # Undo `evens` and `odds`.
second_in_turns = shuffler(lane // 2 + lane % 2 * LANES for lane in range(LANES, 2 * LANES))
middle = shuffler(range(LANES // 2, 3 * LANES // 2))  # The second half of `a`, then the first of `b`.

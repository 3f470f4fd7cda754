"""Vectors of integers, as wide as a register, for the network's sums of products.

Each lane of `Pairs` is a 32-bit word that holds two 16-bit numbers, with the first in its low half. An x86 processor
multiplies twice as many of those at once as it does floats. Each lane of `Sums` is a 32-bit number.
"""

from typing import Any

from aec.native.primitives import primitive
from aec.native.registers import Register
from aec.native.spans import Indices

Pairs = Any  # The annotations for such vectors: they exist only in compiled code.
Sums = Any
LARGEST = 32767  # Of a pair's numbers.


@primitive
def load(span: Indices, index: int) -> Pairs:
    """The vector `span[index : index + width()]`."""


@primitive
def store_pairs(span: Indices, index: int, first: Register, second: Register) -> None:
    """Round numbers of at most LARGEST, and write them as pairs to `span[index : index + width()]`."""


@primitive
def splat(word: int) -> Pairs:
    """One pair in every lane."""


@primitive
def low_bytes(pairs: Pairs) -> Pairs:
    """The low byte of each 16-bit number, from 0 to 255."""


@primitive
def high_bytes(pairs: Pairs) -> Pairs:
    """The same for the high byte."""


@primitive
def zero_sums() -> Sums: ...


@primitive
def add_products(sums: Sums, a: Pairs, b: Pairs) -> Sums:
    """Add the product of two pairs' first numbers, and that of their second ones."""


@primitive
def to_floats(sums: Sums) -> Register: ...

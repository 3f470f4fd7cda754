"""Vectors of 32-bit integers, as wide as a register, for the network's sums of products.

A lane holds either a sum, or a pair of 16-bit integers with the first in its low half. A processor multiplies twice as
many of those at once as it does floats.
"""

from typing import Any

from aec.native.primitives import primitive
from aec.native.registers import Register
from aec.native.spans import Indices

Integers = Any  # The annotation for such a vector: it exists only in compiled code.
LARGEST = 32767  # Of a pair's numbers.


@primitive
def load(span: Indices, index: int) -> Integers:
    """The vector `span[index : index + width()]`."""


@primitive
def low_bytes(pairs: Integers) -> Integers:
    """The low byte of each 16-bit number, from 0 to 255."""


@primitive
def high_bytes(pairs: Integers) -> Integers:
    """The same for the high byte."""


@primitive
def store_pairs(span: Indices, index: int, first: Register, second: Register) -> None:
    """Round numbers of at most LARGEST, and write them as pairs to `span[index : index + width()]`."""


@primitive
def splat(number: int) -> Integers:
    """The number in every lane."""


@primitive
def add_products(sums: Integers, a: Integers, b: Integers) -> Integers:
    """Add the product of two pairs' first numbers, and that of their second ones."""


@primitive
def to_floats(sums: Integers) -> Register: ...

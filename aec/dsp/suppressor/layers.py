"""The network's matrix products, in integers. A layer's inputs are scaled to fill 16 bits, anew in each frame.

Arrays are [channel, band], so a vector holds neighbouring bands.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aec.dsp.common.vectors import TINY
from aec.dsp.suppressor.frames import BANDS
from aec.native import Indices, Samples, State, inlined, integers, kernel, registers, shared
from aec.native.integers import LARGEST, Pairs, Sums, add_products, high_bytes, low_bytes
from aec.native.lanes import LANES, largest, load, magnitude, maximum, splat, whole_vectors

OUTPUTS_A_GROUP = 4 * LANES  # A layer across bands has a multiple of this many outputs.
LARGEST_BYTE, BYTE_OFFSET = 127, 128  # A wide layer's weights are stored with the offset, and so have no sign.
LARGEST_COLUMN = 2**16 - 2**8  # The most that an output's weights may add up to, so that its sum fits 32 bits.
_GROUP_ROW = OUTPUTS_A_GROUP // 2  # The words that hold a group's weights for a pair of inputs.

Weights = Mapping[str, NDArray[Any]]
ThreeSums = tuple[Sums, Sums, Sums]


class BandLayer(State):
    """One matrix for every band, with even numbers of inputs and of outputs."""

    words: Indices  # See `pack_for_bands`.
    units: Samples
    bias: Samples  # [output, band], as is `output`.
    output: Samples
    pairs: Indices  # The inputs, as [pair of channels, band].

    def __init__(self, weights: Weights, name: str) -> None:
        self.words, self.units, self.bias = (weights[f"{name}_{part}"] for part in ("words", "units", "bias"))
        self.output = np.zeros_like(self.bias)
        self.pairs = np.zeros(self.words.size // self.units.size * BANDS, np.int32)


class WideLayer(State):
    """A layer across all bands. Its time goes into fetching weights.

    So they take 8 bits each, and the weights of a pair of inputs that are both 0 are not read. Its sums fit 32 bits for
    up to 256 inputs. Those are padded with zeros to an even number of vectors.
    """

    words: Indices  # See `pack_wide`.
    units: Samples
    bias: Samples
    output: Samples
    pairs: Indices  # The inputs, with the pairs that are not 0 moved to the front.
    starts: Indices  # For each of those, where its weights start within a group.

    def __init__(self, weights: Weights, name: str) -> None:
        self.words, self.units, self.bias = (weights[f"{name}_{part}"] for part in ("words", "units", "bias"))
        self.output = np.zeros_like(self.bias)
        self.pairs = self.starts = np.zeros(2 * self.words.size // self.units.size, np.int32)


def pack_for_bands(weight: NDArray[Any]) -> tuple[Indices, Samples]:
    """Turn [input, output] into 16-bit integers, as [pair of inputs, output, 2].

    Also return what 1 is worth for each output.
    """
    whole, units = in_16_bits(weight)
    return _as_words(whole.astype(np.int16).reshape(-1, 2, len(units)).transpose(0, 2, 1)), shared(units)


def pack_wide(weight: NDArray[Any]) -> tuple[Indices, Samples]:
    """Turn [input, output] into bytes, as [group of outputs, pair of inputs, word, byte].

    A word has the weights from two inputs a vector apart, to two outputs half a group apart. Also return what 1 is
    worth for each output.
    """
    whole, units = in_bytes(weight)
    padded = np.pad(whole, ((0, whole_vectors(len(whole), 2) - len(whole)), (0, 0)))
    pieces = (padded + BYTE_OFFSET).astype(np.uint8).reshape(-1, 2, LANES, len(units) // OUTPUTS_A_GROUP, 2, _GROUP_ROW)
    return _as_words(pieces.transpose(3, 0, 2, 5, 1, 4)), shared(units)


def in_bytes(weight: NDArray[Any]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Whole numbers that fit a byte, and for each output the unit that turns them back into weights."""
    units = np.abs(weight.astype(float)).max(axis=0) / LARGEST_BYTE + TINY
    return np.rint(weight / units), units


def in_16_bits(weight: NDArray[Any]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The same, for numbers that are as large as the sums allow."""
    sizes = np.abs(weight.astype(float))
    units = np.maximum(sizes.sum(axis=0) / LARGEST_COLUMN, sizes.max(axis=0) / LARGEST) + TINY
    return np.rint(weight / units), units


def _as_words(whole: NDArray[Any]) -> Indices:
    return shared(whole.ravel().view(np.int32), np.int32)


@kernel
def in_each_band(layer: BandLayer, inputs: Samples) -> Samples:
    """Two outputs of three registers of bands at a pass."""
    outputs, width, pairs = layer.units.size, registers.width(), layer.pairs
    unit, zero = np.float32(_round_inputs(inputs, BANDS, pairs)), integers.zero_sums()
    for band in range(0, BANDS, 3 * width):
        for j in range(0, outputs, 2):
            a = b = zero, zero, zero
            for i in range(pairs.size // BANDS):
                at, words = i * BANDS + band, layer.words[i * outputs + j :]
                x = integers.load(pairs, at), integers.load(pairs, at + width), integers.load(pairs, at + 2 * width)
                a, b = _add_three(a, words[0], x), _add_three(b, words[1], x)
            for row, sums in ((j, a), (j + 1, b)):
                for part in range(3):
                    at, product = row * BANDS + band + part * width, integers.to_floats(sums[part])
                    result = registers.load(layer.bias, at) + unit * layer.units[row] * product
                    registers.store(layer.output, at, result)
    return layer.output


@inlined
def _add_three(sums: ThreeSums, word: int, x: tuple[Pairs, Pairs, Pairs]) -> ThreeSums:
    w = integers.splat(word)
    return add_products(sums[0], w, x[0]), add_products(sums[1], w, x[1]), add_products(sums[2], w, x[2])


@kernel
def across_bands(layer: WideLayer, inputs: Samples) -> Samples:
    """Four registers of outputs at a pass."""
    width, pairs, starts = registers.width(), layer.pairs, layer.starts
    unit = np.float32(_round_inputs(inputs, LANES, pairs))
    offset = _offsets_share(pairs)
    count = _drop_zeros(pairs, starts)
    for word in range(0, layer.output.size // 2, 2 * width):
        group = word & -_GROUP_ROW
        words = layer.words[group * pairs.size + word - group :]
        a = b = c = d = integers.zero_sums()
        for i in range(count):
            x, row = integers.splat(pairs[i]), words[starts[i] :]
            one, other = integers.load(row, 0), integers.load(row, width)
            a, b = add_products(a, x, low_bytes(one)), add_products(b, x, low_bytes(other))
            c, d = add_products(c, x, high_bytes(one)), add_products(d, x, high_bytes(other))
        j = group + word
        for at, sums in ((j, a), (j + width, b), (j + _GROUP_ROW, c), (j + _GROUP_ROW + width, d)):
            product = unit * registers.load(layer.units, at) * (integers.to_floats(sums) - offset)
            registers.store(layer.output, at, registers.load(layer.bias, at) + product)
    return layer.output


@inlined
def _round_inputs(inputs: Samples, apart: int, pairs: Indices) -> float:
    """Fill `pairs` from inputs that lie `apart`, scaled so that the largest fills 16 bits. Return what 1 is worth."""
    even = odd = splat(TINY)
    for i in range(0, inputs.size, 2 * LANES):
        even, odd = maximum(even, magnitude(load(inputs, i))), maximum(odd, magnitude(load(inputs, i + LANES)))
    scale = LARGEST / largest(maximum(even, odd))
    for row in range(0, pairs.size, apart):
        for i in range(0, apart, registers.width()):
            first, second = registers.load(inputs, 2 * row + i), registers.load(inputs, 2 * row + apart + i)
            integers.store_pairs(pairs, row + i, scale * first, scale * second)
    return 1 / scale


@kernel
def _offsets_share(pairs: Indices) -> float:
    """What BYTE_OFFSET adds to each of a wide layer's sums."""
    sums, offsets = integers.zero_sums(), integers.splat(BYTE_OFFSET << 16 | BYTE_OFFSET)
    for i in range(0, pairs.size, registers.width()):
        sums = add_products(sums, integers.load(pairs, i), offsets)
    return registers.total(integers.to_floats(sums))


@kernel
def _drop_zeros(pairs: Indices, starts: Indices) -> int:
    """Move the pairs that are not 0 to the front, note where their weights start, and return how many there are."""
    count = 0
    for i in range(pairs.size):
        pair = pairs[i]
        starts[count], pairs[count] = i * _GROUP_ROW, pair
        count += pair != 0
    return count

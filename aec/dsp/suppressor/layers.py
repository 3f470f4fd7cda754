"""The network's arithmetic. Arrays are [channel, band], so a vector is 16 bands."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aec.dsp.common.vectors import copy
from aec.dsp.suppressor.frames import BANDS
from aec.native import Indices, Samples, State, inlined, kernel, registers, shared
from aec.native.lanes import LANES, Lanes, load, load_pairs, maximum, minimum, store
from aec.native.processor import prefetch
from aec.native.registers import Three

OUTPUTS_A_PASS = 4 * LANES  # A layer across bands is padded to a multiple of this.
INPUTS_A_PASS = 4

Weights = Mapping[str, NDArray[Any]]


class BandLayer(State):
    """`weight` is [input, output], with a multiple of 4 outputs. `bias` and `output` are [output, band]."""

    weight: Samples
    bias: Samples
    output: Samples

    def __init__(self, weights: Weights, name: str) -> None:
        self.weight, self.bias = weights[f"{name}_weight"], weights[f"{name}_bias"]
        self.output = np.zeros_like(self.bias)


class WideLayer(State):
    """A layer across all bands.

    Its time goes into fetching weights. So they take 16 bits each, and the weights of inputs that are 0 are not read.
    """

    pairs: Indices  # See `pack`.
    unit: float
    bias: Samples
    output: Samples
    starts: Indices  # For each input that is not 0, where its weights start in `pairs`.
    values: Samples  # Those inputs, times `unit`.

    def __init__(self, weights: Weights, name: str) -> None:
        self.pairs, self.bias = weights[f"{name}_pairs"], weights[f"{name}_bias"]
        self.unit = float(weights[f"{name}_unit"])
        self.output = np.zeros_like(self.bias)
        most = 2 * self.pairs.size // self.bias.size + 2 * INPUTS_A_PASS
        self.starts, self.values = np.zeros(most, np.int32), np.zeros(most, np.float32)


def pack(weight: NDArray[Any]) -> tuple[Indices, float]:
    """Pack each row's two halves into the 16-bit pairs that `load_pairs` reads.

    Also return what 1 of those is worth.
    """
    step = float(np.abs(weight).max()) / 32000 or 1.0
    first, second = np.hsplit(weight.astype(float) / step, 2)
    low_bits = np.rint(second).astype(np.int64) & 0xFFFF
    words = np.rint(first - low_bits / 65536).astype(np.int64) * 65536 + low_bits
    return shared(words, np.int32), step / 65536


@kernel
def in_each_band(layer: BandLayer, inputs: Samples) -> Samples:
    """One matrix applied to every band: four outputs of three registers of bands at a pass."""
    outputs = layer.output.size // BANDS
    for band in range(0, BANDS, 3 * registers.width()):
        for j in range(0, outputs, 4):
            bias, result = layer.bias[j * BANDS + band :], layer.output[j * BANDS + band :]
            a, b, c, d = _three(bias, 0), _three(bias, BANDS), _three(bias, 2 * BANDS), _three(bias, 3 * BANDS)
            for i in range(inputs.size // BANDS):
                x, weights = _three(inputs, i * BANDS + band), layer.weight[i * outputs + j :]
                a, b = _add_scaled(a, weights[0], x), _add_scaled(b, weights[1], x)
                c, d = _add_scaled(c, weights[2], x), _add_scaled(d, weights[3], x)
            for row, sums in ((0, a), (1, b), (2, c), (3, d)):
                for part in range(3):
                    registers.store(result, row * BANDS + part * registers.width(), sums[part])
    return layer.output


@inlined
def _three(values: Samples, at: int) -> Three:
    width = registers.width()
    return registers.load(values, at), registers.load(values, at + width), registers.load(values, at + 2 * width)


@inlined
def _add_scaled(sums: Three, weight: float, x: Three) -> Three:
    return sums[0] + weight * x[0], sums[1] + weight * x[1], sums[2] + weight * x[2]


@kernel
def across_bands(layer: WideLayer, inputs: Samples) -> Samples:
    """A plain matrix product, a few inputs at a pass."""
    half, output, starts, values, count = layer.output.size // 2, layer.output, layer.starts, layer.values, 0
    for i in range(inputs.size):
        starts[count], values[count] = i * half, inputs[i] * layer.unit
        count += inputs[i] != 0
    for i in range(count, count + 2 * INPUTS_A_PASS):
        starts[i], values[i] = 0, 0.0
    copy(layer.bias, output)
    for i in range(0, count, INPUTS_A_PASS):
        rows = _row(layer, i), _row(layer, i + 1), _row(layer, i + 2), _row(layer, i + 3)
        for j in range(0, half, LANES):
            first, second = load(output, j), load(output, half + j)
            for start, value, later in rows:
                prefetch(layer.pairs[later + j :])
                weights = load_pairs(layer.pairs, start + j)
                first, second = first + value * weights[0], second + value * weights[1]
            store(output, j, first)
            store(output, half + j, second)
    return output


@inlined
def _row(layer: WideLayer, number: int) -> tuple[int, float, int]:
    """For one input: where its weights start, its value, and where the weights of the next pass start, to prefetch."""
    return layer.starts[number], layer.values[number], layer.starts[number + INPUTS_A_PASS]


@kernel
def lstm(gates: Samples, cells: Samples, hidden: Samples) -> None:
    """The gates come in PyTorch's order: input, forget, candidate, output."""
    size = cells.size
    for i in range(0, size, LANES):
        kept = sigmoid(load(gates, size + i)) * load(cells, i)
        cell = kept + sigmoid(load(gates, i)) * _tanh(load(gates, 2 * size + i))
        store(cells, i, cell)
        store(hidden, i, sigmoid(load(gates, 3 * size + i)) * _tanh(cell))


@kernel
def rectify_bands(source: Samples, offsets: Samples, target: Samples) -> None:
    """Add each channel's offset to all of its bands, and set negative values to 0."""
    for i in range(0, source.size, LANES):
        store(target, i, maximum(load(source, i) + offsets[i // BANDS], 0))


@kernel
def _tanh(x: Lanes) -> Lanes:
    """Lambert's continued fraction, to seven terms: within 1e-4, and just under 1 at the clamp."""
    x = minimum(maximum(x, -4.96), 4.96)
    square = x * x
    odd = x * (135135 + square * (17325 + square * (378 + square)))
    return odd / (135135 + square * (62370 + square * (3150 + square * 28)))


@kernel
def sigmoid(x: Lanes) -> Lanes:
    return 0.5 + 0.5 * _tanh(0.5 * x)

"""The network's arithmetic. Arrays are [channel, band], so a vector is 16 bands."""

from collections.abc import Mapping

import numpy as np

from aec.dsp.suppressor.frames import BANDS
from aec.native import Samples, State, kernel
from aec.native.lanes import LANES, Lanes, load, maximum, minimum, splat, store

OUTPUTS_A_PASS = 4 * LANES  # A layer across bands is padded to a multiple of this.

Weights = Mapping[str, Samples]


class Layer(State):
    """`weight` is [input, output]. `bias` is as long as `output`, which may be [output, band]."""

    weight: Samples
    bias: Samples
    output: Samples

    def __init__(self, weights: Weights, name: str) -> None:
        self.weight, self.bias = weights[f"{name}_weight"], weights[f"{name}_bias"]
        self.output = np.zeros_like(self.bias)


@kernel
def in_each_band(layer: Layer, inputs: Samples) -> Samples:
    """One matrix applied to every band: two outputs of all three vectors of bands at a pass."""
    outputs = layer.output.size // BANDS
    for j in range(0, outputs, 2):
        bias, result = layer.bias[j * BANDS :], layer.output[j * BANDS :]
        a0, a1, a2 = load(bias, 0), load(bias, LANES), load(bias, 2 * LANES)
        b0, b1, b2 = load(bias, 3 * LANES), load(bias, 4 * LANES), load(bias, 5 * LANES)
        for i in range(inputs.size // BANDS):
            x0, x1, x2 = load(inputs, i * BANDS), load(inputs, i * BANDS + LANES), load(inputs, i * BANDS + 2 * LANES)
            a, b = splat(layer.weight[i * outputs + j]), splat(layer.weight[i * outputs + j + 1])
            a0, a1, a2, b0, b1, b2 = a0 + a * x0, a1 + a * x1, a2 + a * x2, b0 + b * x0, b1 + b * x1, b2 + b * x2
        for at, value in ((0, a0), (1, a1), (2, a2), (3, b0), (4, b1), (5, b2)):
            store(result, at * LANES, value)
    return layer.output


@kernel
def across_bands(layer: Layer, inputs: Samples) -> Samples:
    """A plain matrix product, four vectors of outputs at a pass."""
    outputs = layer.output.size
    for j in range(0, outputs, OUTPUTS_A_PASS):
        bias = layer.bias[j:]
        a, b, c, d = load(bias, 0), load(bias, LANES), load(bias, 2 * LANES), load(bias, 3 * LANES)
        for i in range(inputs.size):
            x, row = splat(inputs[i]), layer.weight[i * outputs + j :]
            a, b = a + x * load(row, 0), b + x * load(row, LANES)
            c, d = c + x * load(row, 2 * LANES), d + x * load(row, 3 * LANES)
        for at, value in ((0, a), (1, b), (2, c), (3, d)):
            store(layer.output, j + at * LANES, value)
    return layer.output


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
    """Each channel has an offset, the same in all its bands."""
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

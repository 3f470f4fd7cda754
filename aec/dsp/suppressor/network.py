"""The trained network, a frame at a time. training/model.py is the same network in PyTorch.

Every band runs one small shared LSTM. It sees the band's own features, a message from each
neighbour and the mean of all messages, and context from a wide LSTM that hears the whole
spectrum at half the frame rate. Arrays are [channel, band], so a vector is 16 bands.
"""

from collections.abc import Mapping
from functools import cache
from pathlib import Path

import numpy as np

from aec.dsp.common.vectors import copy, fill
from aec.dsp.suppressor.frames import BANDS
from aec.native import Samples, State, kernel, shared
from aec.native.lanes import LANES, Lanes, load, maximum, minimum, splat, store, total

WEIGHTS = Path(__file__).with_name("weights.npz")
EMBEDDING, MESSAGE, BAND_UNITS = 24, 4, 16
SUMMARY, WIDE_UNITS = 64, 96
OVERSHOOT = 1.02  # Lets the output reach exactly 1, where a sigmoid would only approach it.
COMPRESSION = 0.3  # The output is the gain to this power.

# Where each part starts in a band's inputs.
_LOWER = EMBEDDING * BANDS
_UPPER, _MEAN, _CONTEXT, _MEMORY = (_LOWER + part * MESSAGE * BANDS for part in range(1, 5))

Weights = Mapping[str, Samples]


@cache
def shipped_weights() -> Weights:
    with np.load(WEIGHTS, allow_pickle=False) as arrays:
        return {name: shared(arrays[name]) for name in arrays}


class Layer(State):
    """`weight` is [input, output]. `bias` is as long as `output`, which may be [output, band]."""

    weight: Samples
    bias: Samples
    output: Samples

    def __init__(self, weights: Weights, name: str) -> None:
        self.weight, self.bias = weights[f"{name}_weight"], weights[f"{name}_bias"]
        self.output = np.zeros_like(self.bias)


class Network(State):
    embed: Layer
    message: Layer
    summary: Layer
    wide: Layer
    context: Layer
    band: Layer
    head: Layer
    band_inputs: Samples  # These end with their LSTM's last output.
    wide_inputs: Samples
    band_cells: Samples
    wide_cells: Samples
    frames: int

    def __init__(self, weights: Weights) -> None:
        for name in ("embed", "message", "summary", "wide", "context", "band", "head"):
            setattr(self, name, Layer(weights, name))
        self.band_inputs = np.zeros(_MEMORY + BAND_UNITS * BANDS, np.float32)
        self.wide_inputs = np.zeros(SUMMARY + WIDE_UNITS, np.float32)
        self.band_cells, self.wide_cells = np.zeros(BAND_UNITS * BANDS, np.float32), np.zeros(WIDE_UNITS, np.float32)


@kernel
def infer(net: Network, features: Samples, compressed_gains: Samples) -> None:
    inputs = net.band_inputs
    _rectify(_in_each_band(net.embed, features), inputs)
    messages = _in_each_band(net.message, inputs[:_LOWER])
    _pass_messages(messages, inputs)
    if net.frames % 2 == 0:
        _rectify(_across_bands(net.summary, messages), net.wide_inputs)
        _lstm(_across_bands(net.wide, net.wide_inputs), net.wide_cells, net.wide_inputs[SUMMARY:])
        copy(_across_bands(net.context, net.wide_inputs[SUMMARY:]), inputs[_CONTEXT:])
    net.frames += 1
    _lstm(_in_each_band(net.band, inputs), net.band_cells, inputs[_MEMORY:])
    for band in range(0, BANDS, LANES):
        logit = load(net.head.bias, band)
        for channel in range(net.head.weight.size):
            logit += net.head.weight[channel] * load(inputs, _MEMORY + channel * BANDS + band)
        store(compressed_gains, band, minimum(OVERSHOOT * _sigmoid(logit), 1))


@kernel
def _in_each_band(layer: Layer, inputs: Samples) -> Samples:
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
def _across_bands(layer: Layer, inputs: Samples) -> Samples:
    """A plain matrix product, four vectors of outputs at a pass."""
    outputs = layer.output.size
    for j in range(0, outputs, 4 * LANES):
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
def _pass_messages(messages: Samples, inputs: Samples) -> None:
    for row in range(0, MESSAGE * BANDS, BANDS):
        copy(messages[row : row + BANDS - 1], inputs[_LOWER + row + 1 :])
        copy(messages[row + 1 : row + BANDS], inputs[_UPPER + row :])
        running = splat(0)
        for band in range(0, BANDS, LANES):
            running += load(messages, row + band)
        fill(inputs[_MEAN + row : _MEAN + row + BANDS], total(running) / BANDS)


@kernel
def _lstm(gates: Samples, cells: Samples, hidden: Samples) -> None:
    """The gates come in PyTorch's order: input, forget, candidate, output."""
    size = cells.size
    for i in range(0, size, LANES):
        kept = _sigmoid(load(gates, size + i)) * load(cells, i)
        cell = kept + _sigmoid(load(gates, i)) * _tanh(load(gates, 2 * size + i))
        store(cells, i, cell)
        store(hidden, i, _sigmoid(load(gates, 3 * size + i)) * _tanh(cell))


@kernel
def _rectify(source: Samples, target: Samples) -> None:
    for i in range(0, source.size, LANES):
        store(target, i, maximum(load(source, i), 0))


@kernel
def _tanh(x: Lanes) -> Lanes:
    """Lambert's continued fraction, to seven terms: within 1e-4, and just under 1 at the clamp."""
    x = minimum(maximum(x, -4.96), 4.96)
    square = x * x
    odd = x * (135135 + square * (17325 + square * (378 + square)))
    return odd / (135135 + square * (62370 + square * (3150 + square * 28)))


@kernel
def _sigmoid(x: Lanes) -> Lanes:
    return 0.5 + 0.5 * _tanh(0.5 * x)

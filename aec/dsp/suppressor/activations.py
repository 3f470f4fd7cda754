"""The network's activations, on arrays of [channel, band]."""

from aec.dsp.suppressor.frames import BANDS
from aec.native import Samples, kernel
from aec.native.lanes import LANES, Lanes, load, maximum, minimum, store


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

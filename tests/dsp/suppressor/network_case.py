"""Seeded weights and inputs for both networks, on which the engine and PyTorch must agree."""

from pathlib import Path

import numpy as np
from scipy.special import expit

from aec.dsp.suppressor.denoiser import Denoiser, correct_noise_gains
from aec.dsp.suppressor.features import CALL_FEATURES, FEATURES
from aec.dsp.suppressor.frames import BANDS
from aec.dsp.suppressor.layers import in_16_bits, in_bytes
from aec.dsp.suppressor.network import ECHO, NOISE, WEIGHTS, WIDE_LAYERS, Network, infer, prepare
from aec.native import Samples, entry

OUTPUTS = Path(__file__).with_name("network_outputs.npy")  # PyTorch's. tests/training/test_model.py makes them anew.
FRAMES = 40


def weights():
    """In the shapes of the shipped ones. Only the embedding's bias differs from band to band."""
    rng, arrays = np.random.RandomState(0), {}  # This generator's numbers never change with NumPy's version.
    for name, shipped in sorted(np.load(WEIGHTS).items()):
        if name.endswith("weight"):
            arrays[name] = rng.normal(0, 2 / len(shipped) ** 0.5, shipped.shape)
        elif name.endswith(("call_bias", "decide_bias")):
            arrays[name] = np.zeros(shipped.shape)
        elif shipped.ndim == 1 or name.endswith("embed_bias"):
            arrays[name] = rng.normal(0, 0.3, shipped.shape)
        else:
            arrays[name] = rng.normal(0, 0.3, (len(shipped), 1)).repeat(BANDS, axis=1)
    return as_the_engine_rounds(arrays)


def as_the_engine_rounds(arrays):
    """The engine's weights are integers, times a unit for each output."""
    wide, rounded = tuple(f"{layer}_weight" for layer in WIDE_LAYERS), dict(arrays)
    for name in (name for name in arrays if name.endswith("weight")):
        rounded[name] = np.multiply(*(in_bytes if name.endswith(wide) else in_16_bits)(arrays[name]))
    return rounded


def inputs():
    rng = np.random.RandomState(1)
    return rng.normal(size=(FRAMES, BANDS, FEATURES)), rng.normal(size=(FRAMES, CALL_FEATURES))


@entry
def step(network: Network, denoiser: Denoiser, features: Samples, call_features: Samples) -> None:
    infer(network, features, call_features)
    correct_noise_gains(denoiser, network, features, call_features)


def engine_outputs(arrays, features, call_features):
    """[frame, output, band]"""
    tables, outputs = prepare(arrays), []
    network, denoiser = Network(tables), Denoiser(tables)
    for frame in zip(features, call_features, strict=True):
        step(network, denoiser, *(np.ascontiguousarray(one.T, np.float32).ravel() for one in frame))
        outputs.append(network.head.output.reshape(-1, BANDS).copy())
    return np.array(outputs)


def assert_agree(engines, pytorchs):
    """Both are [frame, output, band]. PyTorch's must span enough for the comparison to mean something."""
    assert np.ptp(pytorchs) > 5
    np.testing.assert_allclose(engines, pytorchs, atol=0.03)
    for row in (ECHO, NOISE):
        assert np.ptp(expit(pytorchs[:, row])) > 0.5
    np.testing.assert_allclose(expit(engines), expit(pytorchs), atol=3e-3)

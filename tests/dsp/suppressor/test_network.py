from pathlib import Path

import numpy as np

from aec.dsp.suppressor.network import WEIGHTS, Network, infer, shipped_weights
from aec.native import Samples, entry


@entry
def step(network: Network, features: Samples, gains: Samples) -> None:
    infer(network, features, gains)


def test_inference_matches_the_outputs_saved_by_training():
    saved, network = np.load(Path(__file__).with_name("network_outputs.npz")), Network(shipped_weights())
    gains = np.zeros_like(saved["gains"])
    for frame, out in zip(saved["features"] / saved["scale"], gains, strict=True):
        step(network, np.ascontiguousarray(frame.T, np.float32), out)
    assert np.ptp(saved["gains"]) > 0.5
    np.testing.assert_allclose(gains, saved["gains"], atol=3e-3)


def test_the_weights_are_plain_arrays_under_a_megabyte():
    assert WEIGHTS.stat().st_size < 1_000_000
    assert all(array.dtype == np.float32 for array in np.load(WEIGHTS, allow_pickle=False).values())

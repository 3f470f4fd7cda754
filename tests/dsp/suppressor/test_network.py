from pathlib import Path

import numpy as np
from scipy.special import expit

from aec.dsp.suppressor.network import ECHO, NOISE, WEIGHTS, Network, infer, shipped_weights
from aec.native import Samples, entry


@entry
def step(network: Network, features: Samples, call_features: Samples) -> None:
    infer(network, features, call_features)


def test_inference_matches_the_outputs_saved_by_training():
    saved, network = np.load(Path(__file__).with_name("network_outputs.npz")), Network(shipped_weights())
    outputs = []
    for inputs in zip(saved["features"], saved["call_features"], strict=True):
        step(network, *(np.ascontiguousarray(one.T / saved["scale"], np.float32).ravel() for one in inputs))
        outputs.append(network.head.output.copy())
    assert np.ptp(saved["outputs"]) > 5
    logits = np.reshape(outputs, saved["outputs"].shape)
    np.testing.assert_allclose(logits, saved["outputs"], atol=0.03)
    for row in (ECHO, NOISE):
        assert np.ptp(expit(saved["outputs"][:, row])) > 0.5
    np.testing.assert_allclose(expit(logits), expit(saved["outputs"]), atol=3e-3)


def test_the_weights_are_plain_arrays_under_a_megabyte():
    assert WEIGHTS.stat().st_size < 1_000_000
    assert all(array.dtype == np.float16 for array in np.load(WEIGHTS, allow_pickle=False).values())

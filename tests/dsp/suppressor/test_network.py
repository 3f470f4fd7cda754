from pathlib import Path

import numpy as np

from aec.dsp.suppressor.network import WEIGHTS, Network, infer, shipped_weights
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
    np.testing.assert_allclose(np.reshape(outputs, saved["outputs"].shape), saved["outputs"], atol=0.03)


def test_the_weights_are_plain_arrays_under_a_megabyte():
    assert WEIGHTS.stat().st_size < 1_000_000
    assert all(array.dtype == np.float16 for array in np.load(WEIGHTS, allow_pickle=False).values())

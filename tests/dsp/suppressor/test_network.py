import numpy as np
from scipy.special import expit

from aec.dsp.suppressor.network import ECHO, NOISE, WEIGHTS
from tests.dsp.suppressor import network_case


def test_both_networks_give_the_outputs_that_pytorch_gave():
    saved = np.load(network_case.OUTPUTS).astype(float)
    logits = network_case.engine_outputs(network_case.weights(), *network_case.inputs())
    assert np.ptp(saved) > 5
    np.testing.assert_allclose(logits, saved, atol=0.03)
    for row in (ECHO, NOISE):
        assert np.ptp(expit(saved[:, row])) > 0.5
    np.testing.assert_allclose(expit(logits), expit(saved), atol=3e-3)


def test_the_weights_are_plain_arrays_under_a_megabyte():
    assert WEIGHTS.stat().st_size < 1_000_000
    assert all(array.dtype == np.float16 for array in np.load(WEIGHTS, allow_pickle=False).values())

import numpy as np

from aec.dsp.suppressor.network import WEIGHTS
from tests.dsp.suppressor import network_case


def test_both_networks_give_the_outputs_that_pytorch_gave():
    saved = np.load(network_case.OUTPUTS).astype(float)
    logits = network_case.engine_outputs(network_case.weights(), *network_case.inputs())
    network_case.assert_agree(logits, saved)


def test_the_weights_are_plain_arrays_under_a_megabyte():
    assert WEIGHTS.stat().st_size < 1_000_000
    assert all(array.dtype == np.float16 for array in np.load(WEIGHTS, allow_pickle=False).values())

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from aec.dsp.suppressor import gains
from aec.dsp.suppressor.layers import OUTPUTS_A_PASS, WideLayer, across_bands, pack
from aec.native import Samples, entry
from aec.native.lanes import LANES, load, splat, store


@entry
def multiply(layer: WideLayer, inputs: Samples) -> None:
    across_bands(layer, inputs)


@entry
def raise_all(values: Samples, exponent: float) -> None:
    for i in range(0, values.size, LANES):
        store(values, i, gains._raise(load(values, i), splat(exponent)))


@settings(derandomize=True, database=None, deadline=None)
@given(st.integers(0, 99), st.integers(1, 40), st.integers(1, 3), st.sampled_from([0, 0.5, 1]), st.integers(-3, 3))
def test_packed_weights_give_the_plain_product(seed, count, passes, nonzero_share, decades):
    rng = np.random.default_rng(seed)
    weight, bias = 10.0**decades * rng.normal(size=(count, passes * OUTPUTS_A_PASS)), np.ones(passes * OUTPUTS_A_PASS)
    inputs = np.float32(rng.normal(size=count) * (rng.random(count) < nonzero_share))
    pairs, unit = pack(weight)
    layer = WideLayer({"a_pairs": pairs, "a_unit": unit, "a_bias": np.float32(bias)}, "a")
    multiply(layer, inputs)
    rounding = np.abs(inputs).sum() * np.abs(weight).max() / 2**15
    np.testing.assert_allclose(layer.output, inputs @ weight + bias, atol=rounding + 1e-6, rtol=0)


@settings(derandomize=True, database=None, deadline=None)
@given(st.floats(0.1, 12))
def test_a_gain_is_raised_to_a_power_and_one_stays_one(exponent):
    values = np.float32(np.r_[0, np.geomspace(1e-6, 1, 255)])
    raised = values.copy()
    raise_all(raised, exponent)
    np.testing.assert_allclose(raised[1:], values[1:].astype(float) ** exponent, rtol=1e-3, atol=1e-30)
    assert raised[-1] == 1 and raised[0] < 2e-4

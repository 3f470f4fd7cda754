import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from aec.dsp.suppressor import gains
from aec.dsp.suppressor.frames import BANDS
from aec.dsp.suppressor.layers import (
    OUTPUTS_A_GROUP,
    BandLayer,
    WideLayer,
    across_bands,
    in_each_band,
    pack_for_bands,
    pack_wide,
)
from aec.native import Samples, entry
from aec.native.lanes import LANES, load, splat, store, whole_vectors


@entry
def multiply(layer: WideLayer, inputs: Samples) -> None:
    across_bands(layer, inputs)


@entry
def multiply_bands(layer: BandLayer, inputs: Samples) -> None:
    in_each_band(layer, inputs)


@entry
def raise_all(values: Samples, exponent: float) -> None:
    for i in range(0, values.size, LANES):
        store(values, i, gains._raise(load(values, i), splat(exponent)))


def wide_product(weight, inputs):
    words, units = pack_wide(weight)
    layer = WideLayer({"a_words": words, "a_units": units, "a_bias": np.ones(len(units), np.float32)}, "a")
    multiply(layer, np.float32(np.pad(inputs, (0, whole_vectors(len(inputs), 2) - len(inputs)))))
    return layer.output - 1.0


def band_product(weight, inputs):
    words, units = pack_for_bands(weight)
    layer = BandLayer({"a_words": words, "a_units": units, "a_bias": np.ones(len(units) * BANDS, np.float32)}, "a")
    multiply_bands(layer, np.float32(inputs).ravel())
    return layer.output.reshape(-1, BANDS) - 1.0


@settings(derandomize=True, database=None, deadline=None)
@given(st.integers(0, 99), st.integers(1, 256), st.integers(1, 3), st.sampled_from([0, 0.5, 1]), st.integers(-3, 3))
def test_weights_that_fit_a_byte_give_the_plain_product(seed, count, groups, nonzero_share, decades):
    rng = np.random.default_rng(seed)
    whole = rng.integers(-127, 128, (count, groups * OUTPUTS_A_GROUP))
    whole[0] = 127
    weight = whole * 10.0**decades * rng.uniform(0.001, 0.01, whole.shape[1])
    inputs = rng.normal(size=count) * (rng.random(count) < nonzero_share)
    rounding = np.abs(inputs).max() * np.abs(weight).sum(axis=0) / 2**15
    assert np.all(np.abs(wide_product(weight, inputs) - inputs @ weight) <= rounding + 1e-6)


def test_other_weights_are_rounded_to_a_part_in_254_of_their_outputs_largest():
    weight = np.random.default_rng(0).normal(size=(20, OUTPUTS_A_GROUP)) * np.geomspace(0.1, 10, OUTPUTS_A_GROUP)
    used = np.array([wide_product(weight, inputs) for inputs in np.eye(20)])
    assert np.all(np.abs(used - weight) < np.abs(weight).max(axis=0) / 253)


@settings(derandomize=True, database=None, deadline=None)
@given(st.integers(0, 99), st.integers(1, 40), st.integers(1, 6), st.integers(-2, 3))
def test_a_layer_in_each_band_gives_the_plain_product(seed, input_pairs, output_pairs, decades):
    rng = np.random.default_rng(seed)
    weight = rng.normal(size=(2 * input_pairs, 2 * output_pairs))
    inputs = 10.0**decades * rng.normal(size=(len(weight), BANDS))
    np.testing.assert_allclose(band_product(weight, inputs), weight.T @ inputs, atol=2e-4 * len(weight) * 10.0**decades)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_largest_sums_do_not_overflow(sign):
    np.testing.assert_allclose(wide_product(np.ones((256, OUTPUTS_A_GROUP)), np.full(256, sign)), 256 * sign, 1e-4)
    for count in range(2, 129, 2):
        np.testing.assert_allclose(band_product(np.ones((count, 2)), np.full((count, BANDS), sign)), count * sign, 1e-3)


@settings(derandomize=True, database=None, deadline=None)
@given(st.floats(0.1, 12))
def test_a_gain_is_raised_to_a_power_and_one_stays_one(exponent):
    values = np.float32(np.r_[0, np.geomspace(1e-6, 1, 255)])
    raised = values.copy()
    raise_all(raised, exponent)
    np.testing.assert_allclose(raised[1:], values[1:].astype(float) ** exponent, rtol=1e-3, atol=1e-30)
    assert raised[-1] == 1 and raised[0] < 2e-4

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import ndimage, special

from aec import load_config
from aec.dsp.suppressor.frames import BANDS, LOW_BANDS, Frames
from aec.dsp.suppressor.gains import ECHO_EXPONENT, NOISE_EXPONENT, TREBLE_EXPONENT, Gains, set_gains
from aec.dsp.suppressor.network import COMPRESSION, ECHO, GAIN_OVERSHOOT_RATIO, NOISE, OUTPUTS
from aec.native import Samples, entry

LOGITS = arrays(np.float32, BANDS, elements=st.floats(-8, 8, width=32))
EXAMPLES = settings(derandomize=True, database=None, deadline=None, max_examples=50)


@entry
def set_first_hop(gains: Gains, frames: Frames, outputs: Samples, power: Samples) -> None:
    set_gains(gains, frames, outputs, power, True, True)


def gains_for(echo_logits, noise_logits, power=1):
    gains, outputs = Gains(load_config("denoise")), np.zeros((OUTPUTS, BANDS), np.float32)
    outputs[ECHO], outputs[NOISE] = echo_logits, noise_logits
    set_first_hop(gains, Frames(16000), outputs.ravel(), np.full(BANDS, power, np.float32))
    return gains


def raised(logits, exponent):
    return np.minimum(GAIN_OVERSHOOT_RATIO * special.expit(np.float64(logits)), 1) ** (exponent / COMPRESSION)


def nearby(values):
    return ndimage.convolve1d(values, np.full(5, 0.2), mode="nearest")


@EXAMPLES
@given(LOGITS)
def test_a_dip_among_the_low_bands_is_deepened_and_nothing_is_lifted(logits):
    gains = gains_for(logits, logits)
    for found, exponent, treble_exponent in (
        (gains.against_echo, ECHO_EXPONENT, ECHO_EXPONENT * TREBLE_EXPONENT),
        (gains.against_noise, NOISE_EXPONENT, NOISE_EXPONENT),
    ):
        low = raised(logits[:LOW_BANDS], exponent)
        low *= np.minimum(low / nearby(low), 1) ** 2
        np.testing.assert_allclose(found, [*low, *raised(logits[LOW_BANDS:], treble_exponent)], rtol=0.02, atol=1e-6)


def test_a_dip_that_is_still_as_loud_as_its_neighbours_stays_as_it_is():
    is_dip = np.arange(BANDS) == 10
    logits = np.where(is_dip, 1, 20)
    faint, loud = (gains_for(logits, logits, np.where(is_dip, power, 1)).against_echo[10] for power in (1, 100))
    assert faint < 0.5 * loud
    assert loud == pytest.approx(raised(1, ECHO_EXPONENT), rel=0.01)


@EXAMPLES
@given(LOGITS, arrays(bool, BANDS))
def test_a_band_that_needs_no_gain_keeps_exactly_1_whatever_its_neighbours(logits, is_clean):
    logits = np.where(is_clean, 20, logits)
    assert np.all(gains_for(logits, logits).total[is_clean] == 1)


@EXAMPLES
@given(LOGITS)
def test_no_dip_takes_noise_down_by_more_than_the_setting(logits):
    least = 10 ** (-load_config("denoise").noise.reduction_db / 20)
    assert gains_for(20, logits).total.min() >= np.float32(least)
    assert gains_for(20, -8).total == pytest.approx(least)

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from aec.dsp.common.highpass import Highpass, filter_in_place
from aec.native import Samples, entry


@entry
def run(f: Highpass, samples: Samples) -> None:
    filter_in_place(f, samples)


def filtered(samples, cutoff_hz, rate, cuts=()):
    f, pieces = Highpass(cutoff_hz, rate), np.split(np.array(samples, np.float32), sorted(cuts))
    for piece in filter(len, pieces):
        run(f, piece)
    return np.concatenate(pieces)


@pytest.mark.parametrize(("cutoff_hz", "rate"), [(1, 48000), (20, 48000), (70, 16000), (70, 44100), (500, 8000)])
def test_is_a_butterworth_filter_even_on_an_offset(cutoff_hz, rate):
    samples = np.float32(0.5 + np.random.default_rng(0).normal(0, 0.1, 2 * rate))
    expected = signal.sosfilt(signal.butter(2, cutoff_hz, "high", fs=rate, output="sos"), samples.astype(float))
    np.testing.assert_allclose(filtered(samples, cutoff_hz, rate), expected, atol=1e-6)


@settings(derandomize=True, database=None, deadline=None)
@given(st.lists(st.integers(0, 3000), max_size=40))
def test_gives_the_same_samples_however_they_are_cut_and_ends_in_exact_zeros(cuts):
    samples = np.pad(np.random.default_rng(0).normal(size=500), (0, 2500))
    whole = filtered(samples, 70, 16000)
    np.testing.assert_array_equal(filtered(samples, 70, 16000, cuts), whole)
    assert whole[600] != 0 and not whole[-500:].any()

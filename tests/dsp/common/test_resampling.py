import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from aec.dsp.common.resampling import hann_window, kaiser_window, windowed_sinc, with_unit_gain


@pytest.mark.parametrize(("window", "scipys"), [(kaiser_window(7), ("kaiser", 7)), (hann_window, "hann")])
def test_is_the_textbook_low_pass(window, scipys):
    taps = windowed_sinc(np.arange(-25, 26), 24, 0.3, window)
    np.testing.assert_allclose(taps, np.pad(signal.firwin(49, 0.3, window=scipys, scale=False), 1), atol=1e-12)


@settings(derandomize=True, database=None, deadline=None)
@given(st.floats(0, 1), st.floats(0, 0.8))
def test_reads_a_tone_between_its_samples(fraction, frequency):
    time = np.arange(-16, 17)
    taps = with_unit_gain(windowed_sinc(time - fraction, 16, 1.0, kaiser_window(8)))
    assert taps @ np.exp(1j * np.pi * frequency * time) == pytest.approx(
        np.exp(1j * np.pi * frequency * fraction), abs=1e-3
    )

from functools import cache

import numpy as np
import pytest
from scipy import signal

from aec.dsp.common.band_split import TREBLE_EDGES_HZ
from aec.dsp.common.treble_noise import FADE_SAMPLES, TrebleNoise, make_noise


@cache
def noise_in_bands(rate):
    """Three seconds, from before the call's time 0. The kernel runs as plain Python."""
    noise = TrebleNoise(TREBLE_EDGES_HZ, rate, 3 * rate)
    make_noise(noise, -500, 3 * rate)
    return noise.rows.reshape(len(TREBLE_EDGES_HZ), -1)


@pytest.mark.parametrize("rate", [24000, 44100, 48000])
def test_each_band_is_its_part_of_a_white_noise_of_unit_power(rate):
    for row, low, high in zip(noise_in_bands(rate), TREBLE_EDGES_HZ, [*TREBLE_EDGES_HZ[1:], rate], strict=True):
        hz, density = signal.welch(row, rate, nperseg=256, detrend=False)
        level = density * rate / 2
        inside, outside = (hz > low + 400) & (hz < min(high, rate / 2) - 400), (hz < low - 1500) | (hz > high + 1500)
        assert np.all(np.abs(10 * np.log10(level[inside])) < 2)
        assert level[outside].max() < 1e-5


def test_it_neither_repeats_nor_pulses():
    noise = noise_in_bands(48000).sum(axis=0)
    correlation = signal.correlate(noise, noise)[len(noise) - 1 :]
    assert np.abs(correlation[100:]).max() < 0.05 * correlation[0]
    power = np.mean(noise[: -(len(noise) % FADE_SAMPLES)].reshape(-1, 8, FADE_SAMPLES // 8) ** 2, axis=(0, 2))
    assert power == pytest.approx(power.mean(), rel=0.05)

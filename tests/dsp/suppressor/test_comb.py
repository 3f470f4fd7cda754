import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from aec.dsp.common.ring import Ring, write
from aec.dsp.suppressor.comb import Comb, comb_depth, combed, history
from aec.dsp.suppressor.frames import BANDS, SIZE, Frames, analyse, band_powers
from aec.dsp.suppressor.pitch import HIGHEST_HZ, LOWEST_HZ
from aec.dsp.suppressor.signals import Signal
from aec.native import Samples, entry
from simulation.signals import erle_db, unit

RATE, LENGTH = 16000, 2048
PERIODS = st.integers(RATE // HIGHEST_HZ, RATE // LOWEST_HZ - 1)


@entry
def comb_last_frame(
    comb: Comb,
    frames: Frames,
    ring: Ring,
    residual: Signal,
    samples: Samples,
    period: int,
    gains: Samples,
    voice_probability: float,
) -> None:
    write(ring, 0, 0, samples, samples.size)
    analyse(frames, ring, 1, samples.size, residual.spectrum)
    band_powers(frames, residual.spectrum, residual.power)
    combed(comb, frames, ring, samples.size, period, residual, gains, comb_depth(voice_probability))


def spectra(samples, period, gain, voice_probability=1.0):
    """The last frame's, before and after the comb."""
    comb, residual, gains = Comb(), Signal(), np.full(BANDS, gain, np.float32)
    ring = Ring(history(RATE), SIZE)
    comb_last_frame(comb, Frames(RATE), ring, residual, np.float32(samples), period, gains, voice_probability)
    return residual.spectrum, comb.spectrum


def vowel_and_noise(period):
    rng = np.random.default_rng(period)
    return unit(np.resize(rng.normal(size=period), LENGTH)), rng.normal(size=LENGTH)


@settings(derandomize=True, database=None, deadline=None, max_examples=40)
@given(PERIODS, st.sampled_from([1e-4, 1, 3e4]))
def test_brings_a_noisy_vowel_nearer_to_the_clean_one_and_keeps_its_power(period, level):
    vowel, noise = (level * sound for sound in vowel_and_noise(period))
    clean = spectra(vowel, period, 1)[0]
    before, after = spectra(vowel + 0.5 * noise, period, 0.6)
    assert erle_db(before - clean, after - clean) > 2
    assert erle_db(before, after) == pytest.approx(0, abs=0.3)


@settings(derandomize=True, database=None, deadline=None, max_examples=20)
@given(PERIODS)
def test_leaves_the_bands_that_need_no_gain_exactly_as_they_are(period):
    np.testing.assert_array_equal(*spectra(sum(vowel_and_noise(period)), period, 1))


def test_fades_in_with_the_voices_probability():
    sound = sum(vowel_and_noise(100))
    changes = [np.linalg.norm(np.subtract(*spectra(sound, 100, 0.6, one))) for one in (0.05, 0.11, 0.25, 0.5, 1.0)]
    assert changes[0] == 0
    assert 0 < changes[1] < 0.1 * changes[3]
    assert changes[1] < changes[2] < changes[3] == changes[4]


@pytest.mark.parametrize("sounding", [slice(0), slice(-20, None), slice(-SIZE - 10)], ids=["never", "now", "before"])
def test_digital_silence_now_or_a_period_ago_gives_no_new_sound(sounding):
    samples = np.zeros(LENGTH)
    samples[sounding] = 3e4 * vowel_and_noise(200)[0][sounding]
    before, after = spectra(samples, 200, 0.1)
    np.testing.assert_allclose(after, before, atol=1e-9, rtol=1e-4)

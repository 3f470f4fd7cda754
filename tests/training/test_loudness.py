import importlib

import numpy as np
import pytest
from scipy import stats

from aec.dsp.suppressor import frames
from aec.dsp.suppressor.frames import BINS, LOW_BANDS, SIZE
from simulation.signals import RATE, filtered, unit
from simulation.sources import near_speech
from simulation.voice_rating import voice_pesq

pytestmark = pytest.mark.linux

VOICE = unit(near_speech(6))


def powers(samples):
    """512 frames of one call."""
    windows = np.lib.stride_tricks.sliding_window_view(samples, SIZE)[::160][:512] * frames.windows(RATE)[0]
    bands = np.abs(np.fft.rfft(windows)[:, :BINS]) ** 2 @ frames.band_means(RATE)[:, :LOW_BANDS] / BINS
    return np.float32(bands[:, None])


@pytest.fixture
def rate(torch):
    """Gives a sound's disturbance against the wanted one, and its gradient."""
    loudness = importlib.import_module("training.loudness")

    def rate(sound, wanted=VOICE):
        heard = torch.tensor(powers(sound), requires_grad=True)
        found = loudness.disturbance(torch.tensor(powers(wanted)), heard, loudness.band_tables(heard.device))
        return found.item(), torch.autograd.grad(found, heard)[0].numpy()

    return rate


def test_ranks_damaged_voices_as_pesq_does(rate):
    hiss = np.random.default_rng(0).normal(size=len(VOICE))
    noises = hiss, unit(filtered(hiss, RATE, "low", 500, 1)), np.roll(VOICE, RATE)
    damaged = [VOICE + level * noise for noise in noises for level in (0.003, 0.01, 0.03, 0.1, 0.3)]
    ratings = [voice_pesq(VOICE, one, RATE) for one in damaged]
    assert stats.spearmanr(ratings, [rate(one)[0] for one in damaged]).statistic < -0.95


@pytest.mark.parametrize("gain", [1, 0.7, 2])
def test_a_voice_that_is_only_louder_or_a_little_softer_does_not_disturb(rate, gain):
    assert rate(gain * VOICE)[0] < 0.03


@pytest.mark.parametrize(("wanted_gain", "heard_gain"), [(0, 0), (1, 0), (0, 1), (1, 1), (1, 1e4)])
def test_its_gradients_are_finite_in_silence_and_far_over_the_voice(rate, wanted_gain, heard_gain):
    assert np.isfinite(rate(heard_gain * VOICE, wanted_gain * VOICE)[1]).all()

import numpy as np
import pytest

from simulation.calls import call
from simulation.signals import erle_db, highpassed
from simulation.sources import LEVEL, near_speech


def over_hiss(rate, from_s=0):
    """A call's first second, in which the far end has yet to speak."""
    hiss = np.random.default_rng(0).normal(0, 2e-3, rate) * (np.arange(rate) >= from_s * rate)
    return call(rate=rate, ref=hiss, echo_db=-300, noise_db=-30)


@pytest.mark.parametrize("rate", [8000, 16000, 48000])
@pytest.mark.parametrize("stale_ms", [10, 35])
def test_a_devices_stale_first_milliseconds_are_not_sent(rate, stale_ms):
    scene, count = over_hiss(rate), stale_ms * rate // 1000
    scene.mic[:count] += 2 * LEVEL * np.sin(2 * np.pi * 440 * np.arange(count) / rate)
    assert np.abs(scene.run("default").out).max() < 1.5 * np.abs(scene.wanted).max()


@pytest.mark.parametrize("far_end_from_s", [0.03, 0.06, 0.2])
def test_sound_that_has_begun_to_pass_gets_no_hole(far_end_from_s):
    scene = over_hiss(16000, far_end_from_s)
    span = scene.span(0, 0.4)
    np.testing.assert_allclose(scene.run("default").out[span], highpassed(scene.mic, 16000)[span], atol=1e-6)


def test_the_fade_is_over_within_a_tenth_of_a_second():
    scene = over_hiss(16000)
    scene.mic += near_speech(1, 16000)
    span, mic = scene.span(0.11, 0.4), highpassed(scene.mic, 16000)
    assert erle_db(mic[span], scene.run("default").out[span] - mic[span]) > 60

import numpy as np
import pytest

import aec
from simulation.calls import call
from simulation.signals import erle_db, filtered, highpassed, unit
from simulation.sources import LEVEL


def noisy(rate=16000, far_end=False, noise_db=-8):
    """A fan's noise throughout, and a voice from 5 s on."""
    scene = call(seconds=11, rate=rate, ref=None if far_end else np.zeros(11 * rate), voice_from_s=5, noise_db=-200)
    noise = filtered(np.random.default_rng(0).normal(size=len(scene.mic)), rate, "low", 800, 1)
    noise = unit(highpassed(noise, rate)) * LEVEL * 10 ** (noise_db / 20)
    scene.mic += noise
    return scene, noise


@pytest.mark.parametrize("far_end", [False, True])
@pytest.mark.parametrize("rate", [8000, 16000, 44100])
def test_turns_noise_down_and_keeps_the_voice(rate, far_end):
    scene, noise = noisy(rate, far_end)
    before_db = scene.run("linear").voice_db(5)
    assert erle_db(noise[scene.span(2, 5)], scene.run("denoise").out[scene.span(2, 5)]) > 24
    assert scene.voice_db(5) > before_db + 3
    assert erle_db(scene.voice[scene.span(5)], scene.out[scene.span(5)]) == pytest.approx(0, abs=2)


@pytest.mark.parametrize("reduction_db", [3, 10, 20])
def test_goes_no_further_than_it_is_allowed(reduction_db):
    scene, _ = noisy(48000)
    assert scene.run("default", {"noise.reduction_db": reduction_db}).erle_db(2, 5) == pytest.approx(
        reduction_db, abs=1
    )


def test_the_limit_is_not_one_on_echo():
    assert call(seconds=8).run("default", {"noise.reduction_db": 6}).erle_db(4) > 50


def test_hardly_touches_a_clean_voice():
    assert noisy(noise_db=-70)[0].run("denoise").voice_db(5) > 20


def test_keeps_a_voice_that_is_monitored_on_headphones():
    scene = call(seconds=9, echo_db=-300, voice_from_s=0)
    scene.ref = np.roll(scene.mic, 480)
    assert scene.run("denoise").voice_db(3) > 35


def test_works_with_the_echos_suppression_off():
    scene, _ = noisy()
    assert scene.run("linear", {"noise.reduction_db": 15}).erle_db(2, 5) == pytest.approx(15, abs=1)


@pytest.mark.parametrize(("rate", "latency"), [(16000, 160), (48000, 576)])
def test_adds_no_latency(rate, latency):
    config = aec.load_config("denoise", {"gain.target_dbfs": -20})
    assert aec.EchoCanceller(rate, config).latency_samples == aec.EchoCanceller(rate).latency_samples == latency

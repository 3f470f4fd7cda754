import numpy as np
import pytest

import aec
from simulation.calls import call
from simulation.devices import overdriven
from simulation.mishaps import KINDS, Mishap, troubled
from simulation.sources import LEVEL


def probabilities(scene, config="default"):
    """For each 20 ms of the output, and whether the voice is loud there."""
    canceller, block, found = aec.EchoCanceller(scene.rate, config), scene.rate // 50, []
    for mic, ref in zip(scene.mic.reshape(-1, block), scene.ref.reshape(-1, block), strict=True):
        canceller.process(mic, ref)
        found.append(canceller.voice_probability)
    return np.array(found), np.roll(scene.voice, canceller.latency_samples).reshape(-1, block).std(axis=1) > LEVEL / 2


@pytest.mark.parametrize("config", ["default", "denoise"])
@pytest.mark.parametrize(
    "settings",
    [{}, {"rate": 48000}, {"loudspeaker": overdriven}, {"echo_db": 10}, {"noise_db": -15}],
    ids=lambda scene: "-".join(scene) or "plain",
)
def test_follows_the_near_end_and_not_the_echo(settings, config):
    found, loud = probabilities(call(seconds=16, voice_from_s=10, **settings), config)
    assert found.min() >= 0 and found.max() <= 1
    assert np.mean(found[loud] > 0.5) > 0.9
    assert np.mean(found[: 10 * 50] > 0.5) < 0.01


def taken_for_a_voice(kind):
    """[call, 20 ms], for the 8 s from a mishap, in calls without a near end."""
    found = [probabilities(troubled(seed, [Mishap(kind, 6, 6)], 14))[0][6 * 50 :] for seed in range(4)]
    return np.array(found) > 0.5


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "second speaker"])
def test_seldom_takes_an_echo_that_has_changed_for_a_voice(kind):
    assert taken_for_a_voice(kind).mean() < 0.01


def test_a_second_loudspeaker_passes_for_a_voice_only_at_first():
    assert taken_for_a_voice("second speaker")[:, 3 * 50 :].mean() < 0.01


def test_hears_a_voice_while_the_far_end_is_silent():
    found, loud = probabilities(call(ref=np.zeros(9 * 16000), voice_from_s=3, noise_db=-25))
    assert np.mean(found[loud] > 0.5) > 0.97
    assert found[: 3 * 50].max() < 0.5


@pytest.mark.parametrize(("harmonics", "onset_s"), [(1, 0.2), (5, 0.6)], ids=["sine", "buzz"])
@pytest.mark.parametrize("hz", [150, 220, 440, 1000, 2500])
def test_a_steady_tone_is_no_voice(hz, harmonics, onset_s):
    """Its onset is left out, since a vowel starts in the same way."""
    for rate, level, noise_db, start_s in (
        (16000, LEVEL, -50, 1),
        (48000, 4 * LEVEL, -30, 0),
        (8000, LEVEL / 10, -60, 4),
    ):
        scene = call(ref=np.zeros(9 * rate), rate=rate, noise_db=noise_db)
        time = np.arange(9 * rate - start_s * rate) / rate
        orders = [order for order in range(1, harmonics + 1) if order * hz < rate / 2]
        scene.mic[scene.span(start_s)] += level * sum(np.sin(2 * np.pi * order * hz * time) / order for order in orders)
        found, _ = probabilities(scene)
        assert found[round((start_s + onset_s) * 50) :].max() < 0.5


def test_covers_the_whole_of_a_long_block():
    scene, canceller = call(ref=np.zeros(6 * 16000), voice_from_s=1), aec.EchoCanceller(16000)
    scene.mic[scene.span(3)] -= scene.voice[scene.span(3)]
    canceller.process(scene.mic[scene.span(0, 5)], scene.ref[scene.span(0, 5)])
    assert canceller.voice_probability > 0.9
    canceller.process(scene.mic[scene.span(5)], scene.ref[scene.span(5)])
    assert canceller.voice_probability < 0.2


def test_is_0_at_first_and_none_without_the_suppressor():
    assert aec.EchoCanceller(16000).voice_probability == aec.AgentCanceller(16000).voice_probability == 0
    assert aec.EchoCanceller(16000, "linear").voice_probability is None
    assert aec.AgentCanceller(16000, config="linear").voice_probability is None

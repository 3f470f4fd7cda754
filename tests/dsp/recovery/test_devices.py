"""Echo that a device or a large room has changed beyond what one fixed filter can follow."""

import math

import numpy as np
import pytest

from simulation.calls import Scene, call, echo_of
from simulation.devices import Compressor
from simulation.rooms import ballroom
from simulation.signals import RATE, erle_db, unit
from simulation.sources import LEVEL, far_speech
from tests.dsp.recovery.calls import amplifier, watched

SEEDS = pytest.mark.parametrize("seed", range(3))


def in_a_ballroom(seed, loudspeaker=lambda played: played):
    rng, far = np.random.default_rng(seed), np.roll(far_speech(16), -seed * RATE)
    echo = LEVEL * unit(echo_of(loudspeaker(far), RATE, ballroom(rng), {0: round(0.2 * RATE)}))
    return Scene().mix(far, echo, 0 * far, rng)


@SEEDS
def test_finds_the_delay_in_a_ballroom_and_removes_the_echo(seed):
    scene = in_a_ballroom(seed).run("default")
    assert scene.erle_db(6) > 30
    assert scene.canceller.stats.delay_ms == pytest.approx(200, abs=40)


@SEEDS
def test_comfort_noise_is_not_learned_from_a_long_reverberation(seed):
    scene = in_a_ballroom(seed)
    without = scene.run("default", {"suppressor.comfort_noise": False}).out
    added = (scene.run("default").out - without).reshape(-1, RATE // 2)
    assert 10 * np.log10(added.var(axis=1).max() / scene.wanted.var() + 1e-9) < 6


@SEEDS
@pytest.mark.parametrize("mangle", [np.abs, np.sign])
def test_never_claims_to_cancel_while_most_echo_gets_through(seed, mangle):
    scene = in_a_ballroom(seed, lambda played: mangle(played - np.roll(played, 1)))
    seen = watched(scene, lambda canceller: canceller.stats, "linear")
    assert scene.erle_db(6) < 3
    assert all(stats.state != "cancelling" or stats.problem for stats in seen[60:])


@pytest.mark.parametrize("seed", range(8))
def test_removes_the_echo_of_a_smart_amplifier(seed):
    assert call(seed, 16, loudspeaker=amplifier).run("default").erle_db(6) > 30


@SEEDS
def test_follows_automatic_gain_through_double_talk(seed):
    def levelled(played):
        return played * Compressor(1, math.inf, 0.05, 0.6, 4, 0.3).gain(unit(played), RATE)

    scene = call(seed, 20, loudspeaker=levelled, voice_from_s=14).run()
    assert scene.erle_db(8, 14) > 20
    assert scene.voice_db(14) > 15


@SEEDS
def test_a_steady_echo_keeps_a_gain_of_one_under_a_voice(seed):
    gains = watched(call(seed, voice_from_s=5), lambda c: c._engine.linear.filter.echo_gain.applied, "linear")
    assert set(gains[50:]) == {1}


@SEEDS
@pytest.mark.parametrize(("start_s", "ref_db"), [(0, -40), (0, -20), (0, 15), (0.2, -20), (0.2, 15)])
def test_the_references_level_makes_no_difference(seed, ref_db, start_s):
    scene = call(seed, 4)
    scene.mic, scene.ref = scene.mic[scene.span(start_s)], scene.ref[scene.span(start_s)]
    usual = scene.run("default").out
    scene.ref = scene.ref * np.float32(10 ** (ref_db / 20))
    other = scene.run("default").out
    for span in (scene.span(0, 1), scene.span(1)):
        removed_db = [min(erle_db(scene.mic[span], out[span]), 40) for out in (usual, other)]
        assert removed_db[1] == pytest.approx(removed_db[0], abs=2)

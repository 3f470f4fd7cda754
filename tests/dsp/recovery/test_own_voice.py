"""A reference that holds the user's voice costs none of it, and the far end's echo still goes."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import aec
from simulation.calls import Scene, call
from simulation.own_voice import Turns, fed_back
from simulation.random_calls.calls import random_call
from simulation.signals import RATE, delayed, erle_db, highpassed, lost_db
from simulation.sources import chords, far_speech, near_speech
from tests.dsp.recovery.calls import least_erle_db, sample_turns, watched, worst_loss_db

PRESETS = pytest.mark.parametrize("preset", ["linear", "default"])
SEEDS = pytest.mark.parametrize("seed", range(3))


@SEEDS
@pytest.mark.parametrize(
    ("scene", "options", "least_db"),
    [
        (Turns.far_end_echoes, {}, 30),
        (Turns.mixer_returns, {}, 30),
        (Turns.mixer_returns, {"delay_ms": 30}, 30),
        (Turns.same_room, {}, 20),
        (Turns.same_room, {"bleed_db": -25}, 20),
    ],
    ids=["far end echoes", "mixer", "monitored aloud", "same room", "same room, faint"],
)
def test_keeps_a_returning_voice_and_removes_the_echo(seed, scene, options, least_db):
    cleaned = scene(sample_turns(seed), **options).run("default")
    assert worst_loss_db(cleaned) < 1
    assert least_erle_db(cleaned) > least_db


@PRESETS
@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 6), st.booleans(), st.floats(-30, -3), st.floats(np.log(3), np.log(900)))
def test_a_voice_is_kept_at_any_level_and_delay_of_its_return(preset, seed, is_copy, back_db, log_delay_ms):
    scene = Turns.mixer_returns if is_copy else Turns.far_end_echoes
    assert worst_loss_db(scene(sample_turns(seed), back_db=back_db, delay_ms=np.exp(log_delay_ms)).run(preset)) < 1


@pytest.mark.parametrize(
    ("seed", "scene", "back_db", "delay_ms"),
    [
        (6, Turns.far_end_echoes, -16, 5.75),
        (6, Turns.mixer_returns, -11.2, 4.52),
        (6, Turns.mixer_returns, -29.2, 3.66),
    ],
)
def test_a_vowel_that_returns_at_once_does_not_move_the_learned_path(seed, scene, back_db, delay_ms):
    played = scene(sample_turns(seed), back_db=back_db, delay_ms=delay_ms)
    peaks = watched(played, lambda canceller: np.abs(canceller.echo_path).argmax(), step=RATE)
    assert np.ptp(peaks[12:20]) <= 1
    assert worst_loss_db(played.run("default")) < 1


@PRESETS
@pytest.mark.parametrize("coupling", [0, 0.7])
@pytest.mark.parametrize("delay_ms", [10, 100, 400])
def test_a_returning_voice_is_never_taken_for_a_late_reference(preset, coupling, delay_ms):
    scenes = sample_turns().far_end_echoes(-10, delay_ms, coupling), sample_turns(1).mixer_returns(delay_ms)
    assert {one for scene in scenes for one in watched(scene, lambda c: c.stats.problem, preset)} == {None}


def test_a_voice_whose_copy_is_played_aloud_is_not_called_late_by_a_chance_tail():
    """`aec live` and meetings act on that verdict, and would then remove the voice."""
    called_late = []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        near = np.roll(far_speech(17), -rng.integers(17 * RATE))[: 8 * RATE]
        scene = Turns(near, 0 * near, rng).mixer_returns(rng.uniform(10, 50), rng.uniform(-15, -3))
        if any("late" in (problem or "") for problem in watched(scene, lambda c: c.stats.problem, "linear")):
            called_late.append(seed)
    assert called_late == []


@PRESETS
@pytest.mark.parametrize("mic_gain", [1, 0.5, 0.1])
@pytest.mark.parametrize("start_s", [0, 9], ids=["the user first", "the far end first"])
def test_a_reference_with_the_microphone_mixed_in_is_named_and_costs_no_voice(preset, mic_gain, start_s):
    scene = sample_turns().mixed(mic_gain)
    for samples in (scene.mic, scene.ref, scene.voice):
        samples[:] = np.roll(samples, -start_s * RATE)
    seen = watched(scene, lambda canceller: canceller.stats, preset)
    assert lost_db(scene.voice, scene.out) < 0.5
    assert all(stats.state == "searching" and "mixed into it" in stats.problem for stats in seen[60:])


def test_a_loud_tone_whose_echo_is_in_phase_is_no_mix():
    rng, tone = np.random.default_rng(0), 0.05 * np.sin(2 * np.pi * 400 * np.arange(3 * RATE) / RATE)
    scene = Scene().mix(tone, 1.5 * delayed(tone, RATE // 100, len(tone)), 0 * tone, rng).run()
    assert scene.erle_db(2) > 30
    assert scene.canceller.stats.problem is None


def test_cancels_again_once_the_mix_is_mended():
    scene = call(seconds=16, voice_from_s=None)
    scene.mic[: 4 * RATE] = scene.ref[: 4 * RATE] = near_speech(4)
    assert scene.run("default").erle_db(10) > 30
    assert scene.canceller.stats.problem is None


@PRESETS
@pytest.mark.parametrize("delay_ms", [0, 1, 50])
@pytest.mark.parametrize("gain", [0.1, 0.5, 0.9])
def test_a_plain_copy_of_the_reference_is_an_echo(preset, delay_ms, gain):
    scene = call(seconds=6)
    scene.mic = np.float32(gain) * delayed(scene.ref, delay_ms * RATE // 1000, len(scene.ref))
    assert scene.run(preset).erle_db(2) > 25
    assert (scene.canceller.stats.state, scene.canceller.stats.problem) == ("cancelling", None)


@PRESETS
@pytest.mark.parametrize("delay_ms", [20, 50, 200])
@pytest.mark.parametrize("moves_s", [np.inf, 4])
def test_a_microphone_that_is_played_in_its_own_room_does_not_howl(preset, delay_ms, moves_s):
    voice = delayed(near_speech(8), RATE // 2, 8 * RATE)
    out = fed_back(aec.EchoCanceller(RATE, preset).process, voice, np.random.default_rng(0), delay_ms, moves_s)
    assert erle_db(out, highpassed(voice, RATE)) == pytest.approx(0, abs=3)


def test_without_a_canceller_that_loop_howls():
    voice = near_speech(8)
    assert erle_db(fed_back(lambda mic, ref: mic, voice, np.random.default_rng(0), 50), voice) > 15


@SEEDS
@pytest.mark.parametrize("after_s", [0.1, 0.3, 0.6])
@pytest.mark.parametrize(("is_music", "most_db"), [(False, 1), (True, 1.5)], ids=["speech", "music"])
def test_keeps_what_starts_on_a_headset_just_after_the_far_end(seed, after_s, is_music, most_db):
    rng = np.random.default_rng(seed)
    sound = chords(rng, 3, RATE) if is_music else near_speech(7)[seed * RATE :]
    far = delayed(far_speech(12)[2 * seed * RATE :], RATE, 4 * RATE)
    near = delayed(sound, round((1 + after_s) * RATE), 4 * RATE)
    scene = Scene().mix(far, 0 * far, near, rng).run("default")
    rated = scene.span(1 + after_s, 3 + after_s)
    assert lost_db(near[rated], scene.out[rated]) < most_db


@pytest.mark.parametrize("seed", [2, 16, 42, 65, 144])  # In these, the voice's correlation has an echo's tail.
def test_a_voice_that_returns_beside_a_found_echo_is_never_called_a_late_reference(monkeypatch, corpus, seed):
    monkeypatch.setattr("simulation.random_calls.calls.KINDS", {"returning": 1.0})
    scene = random_call(np.random.default_rng(seed), corpus)
    canceller, step = aec.EchoCanceller(scene.rate, "linear"), scene.rate // 2
    for start in range(0, len(scene.mic), step):
        canceller.process(scene.mic[start : start + step], scene.ref[start : start + step])
        assert "hold_mic_ms" not in (canceller.stats.problem or "")
    assert canceller.stats.echo_found

"""What `stats` says when echo gets through, and that it says nothing otherwise."""

import re

import numpy as np
import pytest

import aec
from simulation.calls import call
from simulation.devices import overdriven
from simulation.mishaps import kept_frames
from simulation.signals import delayed
from simulation.sources import chords, near_speech

PRESETS = pytest.mark.parametrize("preset", ["linear", "default"])


def stats_each_tenth(scene, preset, overrides=None):
    canceller, step, seen = aec.EchoCanceller(scene.rate, aec.load_config(preset, overrides)), scene.rate // 10, []
    for start in range(0, len(scene.mic), step):
        canceller.process(scene.mic[start : start + step], scene.ref[start : start + step])
        seen.append(canceller.stats)
    return seen


@PRESETS
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"voice_from_s": 0},
        {"voice_from_s": 5, "echo_db": -15},
        {"echo_db": -300},
        {"echo_db": -300, "voice_from_s": 0},
        {"noise_db": -10},
        {"delay_ms": 0},
        {"delay_ms": 980},
        {"jump_ms": 300},
        {"moves": True},
        {"rate": 48000, "drift_ppm": 200},
    ],
    ids=str,
)
def test_a_healthy_call_has_no_problem(preset, seed, settings):
    assert {stats.problem for stats in stats_each_tenth(call(seed, **settings), preset)} == {None}


@PRESETS
def test_music_and_a_monitored_voice_are_no_problem(preset):
    music, monitored = call(ref=chords(np.random.default_rng(0), 14, 16000)), call(echo_db=-300, voice_from_s=0)
    monitored.ref = delayed(monitored.voice, 480, len(monitored.mic)).astype(np.float32)
    assert {stats.problem for scene in (music, monitored) for stats in stats_each_tenth(scene, preset)} == {None}


@pytest.mark.parametrize("preset", ["linear", "default", "auto-pfbs-pnsaf"])
@pytest.mark.parametrize("rate", [16000, 48000])
@pytest.mark.parametrize("late_ms", [5, 40, 400])
def test_names_a_late_reference(preset, rate, late_ms):
    for stats in stats_each_tenth(call(seconds=8, rate=rate, delay_ms=-late_ms), preset)[49:]:
        assert "after its echo" in stats.problem
        assert stats.state == "searching"


@PRESETS
@pytest.mark.parametrize(
    ("delay_ms", "overrides", "setting"),
    [
        (-150, {}, "delay.hold_mic_ms"),
        (-150, {"delay.hold_mic_ms": 50}, "delay.hold_mic_ms"),
        (1300, {}, "delay.max_ms"),
        (2950, {}, "delay.max_ms"),
        (600, {"delay.max_ms": 200}, "delay.max_ms"),
        (100, {"delay.fixed_ms": 300}, "delay.fixed_ms"),
    ],
    ids=str,
)
def test_an_echo_out_of_reach_gets_advice_that_works(preset, delay_ms, overrides, setting):
    scene = call(delay_ms=delay_ms)
    (problem,) = {stats.problem for stats in stats_each_tenth(scene, preset, overrides)[49:]}
    assert setting in problem
    scene.run(preset, overrides | {setting: int(re.search(r"to (\d+)\.$", problem)[1])})
    assert scene.erle_db(10) > 25
    assert scene.canceller.stats.problem is None


@PRESETS
@pytest.mark.parametrize("jump_ms", [-200, 1500])
def test_stops_claiming_to_cancel_when_the_echo_moves_out_of_reach(preset, jump_ms):
    seen = stats_each_tenth(call(jump_ms=jump_ms), preset)
    assert (seen[79].state, seen[79].problem) == ("cancelling", None)
    assert {stats.state for stats in seen[100:]} == {"searching"}
    assert all(stats.problem and "delay." in stats.problem for stats in seen[129:])


@PRESETS
@pytest.mark.parametrize("full_scale", [1, 0.1])
def test_names_a_clipping_microphone_until_it_is_turned_down(preset, full_scale):
    scene = call(seconds=24)
    loud, limit = scene.span(0, 10), 1.2 * scene.mic.std()
    scene.mic[loud] = np.clip(scene.mic[loud] / limit, -1, 1) * full_scale
    seen = stats_each_tenth(scene, preset)
    assert all(stats.problem and "clips" in stats.problem for stats in seen[49:100])
    assert (seen[-1].state, seen[-1].problem) == ("cancelling", None)


@PRESETS
@pytest.mark.parametrize(("frame", "share"), [(160, 0.03), (320, 0.05), (960, 0.15)])
def test_names_gaps_in_the_reference_only_if_they_were_played(preset, frame, share):
    scene = call()
    scene.ref *= kept_frames(np.random.default_rng(0), len(scene.ref), frame, share)
    assert all(stats.problem and "gaps" in stats.problem for stats in stats_each_tenth(scene, preset)[49:])
    assert {stats.problem for stats in stats_each_tenth(call(ref=scene.ref, voice_from_s=7), preset)} == {None}


@pytest.mark.parametrize("mangle", [np.abs, lambda played: overdriven(played * np.sin(0.05 * np.arange(len(played))))])
def test_admits_to_an_echo_that_it_cannot_explain(mangle):
    seen = stats_each_tenth(call(loudspeaker=mangle), "linear")
    assert all(stats.problem and "unknown" in stats.problem and stats.state == "searching" for stats in seen[49:])


@PRESETS
def test_is_not_cancelling_once_headphones_go_in(preset):
    scene = call()
    scene.mic[scene.span(8)] = near_speech(6)
    seen = stats_each_tenth(scene, preset)
    assert {(stats.state, stats.problem) for stats in seen[100:]} == {("searching", None)}

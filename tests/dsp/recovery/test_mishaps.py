"""Ordinary mishaps, one at a time and in any order."""

from operator import attrgetter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import aec
from aec.dsp.recovery.far_end import recent_coupling
from aec.dsp.recovery.stage import Recovery
from aec.native import entry
from simulation.calls import Call, call
from simulation.mishaps import KINDS, Mishap, kept_frames, troubled
from simulation.signals import RATE, delayed
from simulation.sources import far_speech

SEEDS = pytest.mark.parametrize("seed", range(3))


@pytest.mark.parametrize("preset", ["linear", "default"])
@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.integers(0, 10**6),
    st.lists(st.tuples(st.sampled_from(KINDS), st.floats(0, 5), st.floats(0.2, 8)), min_size=1, max_size=6),
)
def test_there_is_no_state_that_it_cannot_leave(preset, seed, events):
    """After the last mishap come 5 s of speech. The 2 s after them are measured, also on a canceller that is new."""
    kinds, gaps_s, lengths_s = zip(*events, strict=True)
    mishaps = list(map(Mishap, kinds, np.cumsum(gaps_s).tolist(), lengths_s))
    calm_s = int(max(mishap.start_s + max(mishap.seconds, 0.8) for mishap in mishaps)) + 1
    old = troubled(seed, mishaps, calm_s + 7).run(preset)
    calm = old.span(calm_s)
    new = Call(RATE, old.mic[calm], old.ref[calm], old.voice[calm], old.wanted[calm]).run(preset)
    assert old.erle_db(calm_s + 5) > min(new.erle_db(5) - 6, 30)


@SEEDS
@pytest.mark.parametrize("kind", ["mute", "headphones"])
@pytest.mark.parametrize("seconds", [0.5, 3, 12])
def test_keeps_the_path_while_the_microphone_holds_only_hiss(seed, kind, seconds):
    scene = troubled(seed, [Mishap(kind, 8, seconds)], 11 + int(seconds)).run()
    assert scene.erle_db(8.1 + seconds, 10 + seconds) > 25
    assert scene.erle_db(8.1, 8 + seconds) > -3


@pytest.mark.parametrize("preset", ["linear", "default"])
@pytest.mark.parametrize("value", [np.nan, np.inf, 1e30])
@pytest.mark.parametrize(
    "part",
    [
        "filter.main.fir.taps",
        "filter.shadow.filter.fir.taps",
        "filter.control.misalignment",
        "filter.tail.responses",
        "filter.tail.misalignment",
        "tracker.error_power",
    ],
)
def test_an_overflow_costs_a_moment_of_echo(preset, value, part):
    scene, canceller = call(seconds=10, drift_ppm=50), aec.EchoCanceller(RATE, preset)
    before = canceller.process(scene.mic[: 5 * RATE], scene.ref[: 5 * RATE])
    attrgetter(part)(canceller._engine.linear)[:] = value
    scene.out = np.r_[before, canceller.process(scene.mic[5 * RATE :], scene.ref[5 * RATE :])]
    assert np.abs(scene.out).max() < 2 and scene.erle_db(8) > 20


@entry
def coupling_at(recovery: Recovery, delay: int) -> float:
    return recent_coupling(recovery.far_end, recovery.linear, delay)


@pytest.mark.parametrize("pause_s", np.arange(0.35, 0.8, 0.05).round(2))
def test_a_voice_after_the_far_end_has_stopped_is_not_taken_for_a_huge_echo(pause_s):
    """The high-pass rings on, far under any noise, and would be all that the voice is measured against."""
    ref = far_speech(4 + pause_s)
    ref[4 * RATE :] = 0
    engine = call(ref=ref, voice_from_s=3).run().canceller._engine
    assert 0.1 < coupling_at(engine.recovery, round(0.08 * RATE)) / engine.linear.filter.coupling < 10


@SEEDS
def test_learns_an_echo_that_begins_long_after_the_call(seed):
    assert troubled(seed, [Mishap("mute", 0, 4)], 10).run().erle_db(7) > 20


@SEEDS
def test_keeps_the_path_when_the_loudspeaker_wakes_late(seed):
    assert troubled(seed, [Mishap("sleep", 8, 0)], 12).run().erle_db(9.5) > 25


@SEEDS
def test_goes_from_the_earpiece_to_the_loudspeaker(seed):
    assert troubled(seed, [Mishap("earpiece", 0, 0), Mishap("earpiece", 8, 0)], 14).run().erle_db(11) > 20


@pytest.mark.parametrize(("lag_ms", "second_db"), [(40, -6), (200, 4), (600, 0)])
def test_learns_a_second_loudspeaker(lag_ms, second_db):
    scene = call(seconds=20, delay_ms=30)
    scene.mic += call(1, ref=scene.ref, delay_ms=30 + lag_ms, echo_db=second_db).mic
    assert scene.run().erle_db(14) > 25


def test_the_tail_grows_in_a_hall():
    scene = call(seconds=24, t60_s=1.8)
    assert scene.run().erle_db(18) > scene.run("linear", {"late_tail.max_ms": 0}).erle_db(18) + 8


@SEEDS
def test_gaps_in_the_reference_do_not_spoil_the_path(seed):
    scene = call(seed)
    scene.ref[scene.span(4, 10)] *= kept_frames(np.random.default_rng(seed), 6 * RATE, 320, 0.05)
    assert scene.run().erle_db(10.5, 12) > 22


@pytest.mark.parametrize("preset", ["linear", "default"])
@pytest.mark.parametrize("lag_ms", [10, 30, 150])
def test_a_voice_that_is_monitored_on_headphones_is_no_echo(preset, lag_ms):
    scene = call(echo_db=-300, voice_from_s=0)
    scene.ref = delayed(scene.voice, lag_ms * RATE // 1000, len(scene.mic)).astype(np.float32)
    assert scene.run(preset).voice_db(2) > 40


@SEEDS
def test_a_faint_echo_is_not_taken_for_gone_under_a_long_voice(seed):
    scene, canceller = call(seed, 24, voice_from_s=5, echo_db=-15), aec.EchoCanceller(RATE, "linear")
    for second in range(24):
        canceller.process(scene.mic[scene.span(second, second + 1)], scene.ref[scene.span(second, second + 1)])
        assert canceller.stats.state == "cancelling"


def test_finds_another_room_without_the_search():
    scene = call(seconds=16, delay_ms=10, moves=True, jump_ms=60)
    assert scene.run("linear", {"delay.search": False}).erle_db(13) > 18

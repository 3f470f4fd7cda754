"""The controller's way through its states, as docs/architecture.md draws it."""

from itertools import groupby

import numpy as np
import pytest

from aec.dsp.recovery.states import ABSENT, LEARNING, MIXED, ON_TRIAL, SEARCHING, TRACKING, UNALIGNED, WAITING
from simulation.calls import call
from simulation.mishaps import Mishap, troubled
from simulation.signals import RATE
from tests.dsp.recovery.calls import amplifier, sample_turns, watched


def states_of(scene, room=None):
    seen = watched(scene, lambda canceller: canceller._engine.recovery.state, "linear", room, step=256)
    return [state for state, _ in groupby(seen)]


def test_an_ordinary_call_is_found_learned_and_tracked():
    assert states_of(call(voice_from_s=6)) == [SEARCHING, LEARNING, TRACKING]


def test_a_headset_stays_searching():
    assert states_of(call(echo_db=-300, voice_from_s=1)) == [SEARCHING]


@pytest.mark.parametrize(("seconds", "away"), [(2, [ABSENT]), (12, [ABSENT, WAITING])])
def test_a_path_waits_for_its_echo(seconds, away):
    states = states_of(troubled(0, [Mishap("headphones", 6, seconds)], 22))
    assert states == [SEARCHING, LEARNING, TRACKING, *away, TRACKING]


@pytest.mark.parametrize("seed", range(4))
def test_the_misses_that_a_compressor_causes_do_not_cost_the_path(seed):
    assert states_of(call(seed, 24, loudspeaker=amplifier)) == [SEARCHING, LEARNING, TRACKING]


def test_a_jump_needs_no_learning():
    assert LEARNING not in states_of(call(jump_ms=100))[2:]


def test_a_saved_room_is_tried_before_it_is_trusted():
    room = call().run().canceller.room
    assert states_of(call(seconds=5), room) == [WAITING, ON_TRIAL, TRACKING]
    assert states_of(call(1, seconds=5, tail=30), room)[-2:] == [LEARNING, TRACKING]


def test_a_steady_tone_is_cancelled_with_no_delay_found():
    scene = call(ref=0.05 * np.sin(2 * np.pi * 440 * np.arange(5 * RATE) / RATE), delay_ms=5)
    scene.mic, scene.ref = scene.mic[RATE:], scene.ref[RATE:]
    assert states_of(scene) == [SEARCHING, UNALIGNED]
    assert scene.erle_db(0.5, 2.5) > 30
    assert scene.erle_db(2) > 30


def test_a_mix_is_a_state_of_its_own():
    assert states_of(sample_turns().mixed()) == [SEARCHING, MIXED]

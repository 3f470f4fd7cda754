import numpy as np
import pytest

import aec
from aec.dsp.linear import pacing
from aec.dsp.linear.mixer import Mixer
from aec.native import entry
from simulation.calls import call
from simulation.signals import delayed, filtered
from simulation.sources import far_speech


@entry
def take_turn(pace: pacing.Pacing, mix: Mixer) -> int:
    return pacing.take_turn(pace, mix)


def turns(step, error, rate=16000, leak=1e-4, floor=0.0):
    pace, mix = pacing.Pacing(rate), Mixer(rate)
    pace.step, pace.floor, mix.ee, mix.yy, mix.leak = step, floor, error, 1.0, leak
    return [take_turn(pace, mix) for _ in range(16)]


@pytest.mark.parametrize(("step", "rate", "made"), [(0.5, 16000, 16), (0.1, 16000, 8), (0, 16000, 4), (0, 48000, 2)])
def test_a_settled_filter_makes_fewer_updates_and_each_stands_for_those_left_out(step, rate, made):
    taken = turns(step, 1e-4, rate)
    assert np.count_nonzero(taken) == made and sum(taken) == len(taken)


@pytest.mark.parametrize(("error", "leak"), [(0.01, 0.01), (0.002, 1e-4)])
def test_an_error_that_is_large_or_unusual_keeps_the_full_pace(error, leak):
    assert turns(0, error, 48000, leak) == [1] * 16


def test_the_rooms_noise_is_no_reason_to_hurry():
    assert 0 in turns(0, 0.1, floor=0.05)


def settled_erle_db(scene, skips):
    canceller = aec.EchoCanceller(scene.rate, "linear")
    canceller._engine.linear.filter.pacing.skips = skips
    scene.out = canceller.process(scene.mic, scene.ref)
    return scene.erle_db(9)


@pytest.mark.parametrize(("rate", "least_db"), [(16000, 43.5), (48000, 36.5)])
def test_a_still_room_is_cancelled_to_within_a_decibel_of_the_full_pace(rate, least_db):
    scenes = [call(seed, rate=rate) for seed in range(4)]
    paced, full = (np.mean([settled_erle_db(scene, skips) for scene in scenes]) for skips in (True, False))
    assert paced != full and paced > full - 1 > 35
    assert paced > least_db


def test_a_path_with_no_noise_is_learned_to_great_depth():
    scene = call(seconds=15, ref=filtered(far_speech(15), 16000, "lowpass", 3500, order=12))
    scene.mic = 0.5 * delayed(scene.ref, 960, len(scene.ref))
    assert scene.run().erle_db(7) > 60

"""What the tests of recovery share."""

import numpy as np

import aec
from simulation.devices import Compressor, smart_amplifier
from simulation.own_voice import FAR_TURNS_S, NEAR_TURNS_S, turns
from simulation.signals import RATE, lost_db
from simulation.sources import far_speech, near_speech


def amplifier(played):
    return smart_amplifier(played, RATE, (300, 2000), Compressor(0.2, 4, 0.005, 0.12))


def sample_turns(seed=0):
    def phrase(side, seconds, turn):
        speech = near_speech(30) if side == "near" else far_speech(30)
        return speech[(seed + 6 * turn) * RATE :][: round(seconds * RATE)]

    return turns(phrase, np.random.default_rng(seed))


def worst_loss_db(scene):
    return max(lost_db(scene.voice[scene.span(*turn)], scene.out[scene.span(*turn)]) for turn in NEAR_TURNS_S)


def least_erle_db(scene):
    return min(scene.erle_db(*turn) for turn in FAR_TURNS_S)


def watched(scene, read, preset="default", room=None, step=RATE // 10):
    """Clean the call, and return what `read` gives for the canceller after each step."""
    canceller, seen, parts = aec.EchoCanceller(RATE, preset, room=room), [], []
    for start in range(0, len(scene.mic), step):
        parts.append(canceller.process(scene.mic[start : start + step], scene.ref[start : start + step]))
        seen.append(read(canceller))
    scene.out = np.roll(np.concatenate(parts), -canceller.latency_samples)
    return seen

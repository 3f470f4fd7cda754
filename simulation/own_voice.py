"""Calls in which the user's own voice is in the reference, so that a canceller is tempted to remove it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import signal

from simulation.calls import Call, Scene, heard
from simulation.rooms import unit_room
from simulation.signals import RATE, Array, Random, delayed, gain
from simulation.sources import LEVEL

CALL_S = 26
NEAR_TURNS_S, FAR_TURNS_S = ((0, 8), (14, 20)), ((8.5, 13.5), (20.5, 25.5))
COUPLING = 0.7  # Of the user's loudspeaker.
BLOCK = RATE // 100
HISS = LEVEL * float(gain(Scene().noise_db))


@dataclass(frozen=True)
class Turns:
    """Two people who talk in turn. Each method is one way for the user's voice to come back."""

    near: Array
    far: Array
    rng: Random

    def far_end_echoes(self, back_db: float = -15, delay_ms: float = 300, coupling: float = COUPLING) -> Call:
        """The other party has no canceller, so the voice comes back through their room."""
        return self._played(self.far + gain(back_db) * heard(self.near, self.rng, delay_ms), coupling)

    def mixer_returns(self, delay_ms: float = 300, back_db: float = -3) -> Call:
        """A mixer sends an exact copy of the voice to the loudspeaker."""
        copy = delayed(self.near, round(delay_ms * RATE / 1000), len(self.near))
        return self._played(self.far + gain(back_db) * copy, COUPLING)

    def same_room(self, bleed_db: float = -15, delay_ms: float = 5) -> Call:
        """They sit at one table, and each microphone also hears the other. The reference is the other's track."""
        inward, outward = (
            gain(bleed_db) * heard(one, self.rng, delay_ms, t60_s=0.35, tail=1) for one in (self.far, self.near)
        )
        return Scene().mix(self.far + outward + self.rng.normal(0, HISS, len(self.far)), inward, self.near, self.rng)

    def mixed(self, mic_gain: float = 1) -> Call:
        """The reference is a mix of all tracks, with the microphone's among them."""
        call = self._played(self.far, COUPLING)
        call.ref = call.ref + np.float32(mic_gain) * call.mic
        return call

    def _played(self, ref: Array, coupling: float) -> Call:
        return Scene().mix(ref, coupling * heard(ref, self.rng, 40), self.near, self.rng)


def turns(phrase: Callable[[str, float, int], Array], rng: Random) -> Turns:
    """`phrase` gives speech for the "near" or "far" end, for a length in seconds and the number of the turn."""

    def side(name: str, spans_s: tuple[tuple[float, float], ...]) -> Array:
        parts = [(start_s, phrase(name, end_s - start_s, turn)) for turn, (start_s, end_s) in enumerate(spans_s)]
        return np.sum([delayed(sound, round(start_s * RATE), CALL_S * RATE) for start_s, sound in parts], axis=0)

    return Turns(side("near", NEAR_TURNS_S), side("far", FAR_TURNS_S), rng)


def fed_back(
    step: Callable[[Array, Array], Array], voice: Array, rng: Random, delay_ms: float, moves_s: float = np.inf
) -> Array:
    """What a canceller's `step` gives when that is played in its own room, at a loop gain of 0 dB.

    One block of the delay lies before the reference is tapped, and the rest after it. At `moves_s` the room changes.
    """
    rooms = [np.pad(unit_room(rng), (round(delay_ms * RATE / 1000) - BLOCK, 0)) for _ in range(2)]
    mic = np.pad(voice + rng.normal(0, HISS, len(voice)), (0, len(rooms[0])))
    out, ref = np.zeros(len(voice), np.float32), np.zeros(BLOCK, np.float32)
    for start in range(0, len(voice), BLOCK):
        echo = signal.fftconvolve(ref, rooms[start >= moves_s * RATE])
        mic[start : start + len(echo)] += echo
        out[start : start + BLOCK] = step(np.clip(mic[start : start + BLOCK], -1, 1).astype(np.float32), ref)
        ref = np.clip(out[start : start + BLOCK], -1, 1)
    return out

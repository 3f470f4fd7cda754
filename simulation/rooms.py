"""Impulse responses, from a loudspeaker to a microphone."""

import numpy as np
from scipy import signal

from simulation.devices import small_loudspeaker
from simulation.signals import RATE, Array, Random, gain


def laptop_room(rng: Random, rate: int = RATE, t60_s: float = 0.3) -> Array:
    """A small loudspeaker near the microphone: direct sound 6 dB above a decaying tail."""
    return small_loudspeaker(_with_direct_sound(_tail(rng, rate, t60_s), 0.5), rate)


def random_room(rng: Random, t60_s: float, direct_db: float) -> Array:
    """Direct sound, a few reflections, and a tail whose treble may die sooner."""
    tail = _tail(rng, RATE, t60_s)
    if rng.random() < 0.6:
        dull = signal.lfilter([0.3], [1, -0.7], tail)
        tail = dull + (tail - dull) * np.exp(-np.arange(tail.size) / RATE * rng.uniform(0, 25))
        tail[rng.integers(8, 500, 6)] += rng.normal(0, 4, 6)
    return _with_direct_sound(tail, float(gain(-direct_db)))


def _tail(rng: Random, rate: int, t60_s: float) -> Array:
    time = np.arange(round(t60_s * rate)) / rate
    return rng.normal(size=time.size) * 10 ** (-3 * time / t60_s)


def _with_direct_sound(tail: Array, level: float) -> Array:
    response = tail * (level / np.linalg.norm(tail))
    response[0] = 1
    return response

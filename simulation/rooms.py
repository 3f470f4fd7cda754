"""Impulse responses, from a loudspeaker to a microphone."""

import numpy as np

from simulation.devices import small_loudspeaker
from simulation.signals import RATE, Array, Random


def laptop_room(rng: Random, rate: int = RATE, t60_s: float = 0.3, tail: float = 0.5) -> Array:
    """A small loudspeaker near the microphone: direct sound, and a decaying tail of `tail` times its level."""
    return small_loudspeaker(with_direct_sound(diffuse_tail(rng, rate, t60_s), tail), rate)


def ballroom(rng: Random, rate: int = RATE) -> Array:
    """Across a large room, where the direct sound is no louder than a dozen reflections, and all ring for 2 s."""
    tail = diffuse_tail(rng, rate, 2.0)
    response = with_direct_sound(tail, 10.0)
    response[rng.integers(rate // 100, rate // 4, 12)] += rng.choice([-1, 1], 12) * rng.uniform(0.7, 1, 12)
    return small_loudspeaker(response, rate)


def diffuse_tail(rng: Random, rate: int, t60_s: float) -> Array:
    time = np.arange(round(t60_s * rate)) / rate
    return rng.normal(size=time.size) * 10 ** (-3 * time / t60_s)


def with_direct_sound(tail: Array, level: float) -> Array:
    response = tail * (level / np.linalg.norm(tail))
    response[0] = 1
    return response


def unit_room(rng: Random, rate: int = RATE, **room: float) -> Array:
    """A `laptop_room` with a power gain of 1."""
    response = laptop_room(rng, rate, **room)
    return response / np.linalg.norm(response)

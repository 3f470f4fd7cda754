"""Impulse responses, measured and made up."""

import numpy as np

from simulation.random_calls.draw import Draw
from simulation.rooms import diffuse_tail, with_direct_sound
from simulation.signals import Array, convolve, filtered, gain, unit

MEASURED = 0.5  # The share of responses that come from the corpus.


def random_room(d: Draw, t60_s: float, direct_db: float) -> Array:
    """A response that dies within `t60_s`, with its direct sound so far above the rest."""
    if t60_s < 1 and d.chance(MEASURED):
        return _measured(d, t60_s, direct_db)
    tail = diffuse_tail(d.rng, d.rate, t60_s)
    if d.chance(0.6):  # A few reflections stand out, and the treble dies sooner.
        dull = filtered(tail, d.rate, "low", 900, 1)
        tail = dull + (tail - dull) * np.exp(-np.arange(tail.size) / d.rate * d.rng.uniform(0, 25))
        tail[d.rng.integers(d.samples(0.0005), d.samples(0.03), 6)] += d.rng.normal(0, 4, 6)
    return with_direct_sound(tail, float(gain(-direct_db)))


def far_room(d: Draw) -> Array:
    """As it was measured, from across the room, where the direct sound hardly stands out."""
    return d.clip("rooms", d.rng.uniform(0.7, 1.2))


def reverberant(d: Draw, samples: Array, low_db: float, high_db: float) -> Array:
    return unit(convolve(samples, random_room(d, d.rng.uniform(0.15, 0.7), d.rng.uniform(low_db, high_db))))


def _measured(d: Draw, t60_s: float, direct_db: float) -> Array:
    """Most were measured from across a large room, so the rest is damped and scaled against the direct sound."""
    response = d.clip("rooms", d.rng.uniform(0.85, 1.2))
    peak = int(np.argmax(np.abs(response) > 0.5 * np.abs(response).max()))
    response = response[max(peak - d.samples(0.001), 0) :][: d.samples(1.3 * t60_s)]
    direct, rest = np.split(response, [d.samples(0.003)])
    rest *= gain(-40 * np.arange(len(rest)) / d.rate / t60_s)
    rest *= gain(-direct_db) * np.linalg.norm(direct) / (np.linalg.norm(rest) + 1e-12)
    return response / np.linalg.norm(direct)

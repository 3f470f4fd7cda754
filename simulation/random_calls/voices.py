"""Talkers, of unit power."""

import numpy as np

from simulation.random_calls.draw import Draw, add_at
from simulation.signals import Array, envelope, filtered, gain, unit


def speech(d: Draw) -> Array:
    """Talkers in turn, with pitch, colour and pace changed."""
    samples = talkers(d) * gain(2 * d.wobble(0.3))
    if d.rate > 8000 and d.chance(0.5):  # Many recordings lack the top octave, and slowing a voice empties more.
        source = filtered(samples, d.rate, "high", 3500, 4) if d.chance(0.7) else 0.3 * samples
        edges_hz = d.rng.uniform(0.5, 0.9) * min(9000, 0.4 * d.rate), min(d.rng.uniform(11000, 20000), 0.49 * d.rate)
        hiss = unit(filtered(d.white(), d.rate, "bandpass", edges_hz, 3))
        samples += hiss * envelope(source, 0.005, d.rate) * d.level(-24, -4)
    return unit(d.colour(samples, 3, d.rng.normal(0.2, 1.1)))


def talkers(d: Draw) -> Array:
    samples, start = d.silence(), 0
    speed, pause_s = d.rng.uniform(0.85, 1.15), d.rng.choice([0.03, 0.1, 0.3])
    while start < d.length:
        clip = d.clip("speech", speed)
        add_at(samples, start, clip * gain(d.rng.normal(0, 2.5)))
        start += len(clip) + d.samples(d.rng.exponential(pause_s if d.chance(0.85) else 0.7))
    return samples


def babble(d: Draw) -> Array:
    """A crowd, in which no one talker stands out."""
    runs = [talkers(d) for _ in range(3)]
    return unit(
        sum((np.roll(runs[i % 3], d.rng.integers(d.length)) for i in range(d.rng.integers(7, 25))), d.silence())
    )

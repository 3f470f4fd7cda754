"""Whatever is in a room besides its talker, of unit power."""

import numpy as np

from simulation.random_calls.draw import Draw, add_at
from simulation.random_calls.music import music, periodic
from simulation.random_calls.rooms import reverberant
from simulation.random_calls.voices import babble
from simulation.signals import Array, convolve, filtered, gain, unit


def room_noise(d: Draw) -> Array:
    """One to three sources, over a steady background."""
    samples = steady(d) * d.level(-25, 0)
    for index in range(d.pick((3, 1), (2, 2), (1, 3))):
        kinds = (6, recorded), (3.5, crowd), (2, traffic), (1, fan), (1.2, keyboard), (1.8, clatter), (1.2, birds)
        others = (2, texture), (1.3, tones), (1.5, steady), (1, thumps), (0.3, _radio)
        samples += d.pick(*kinds, *others)(d) * (d.level(-15, 0) if index else 1)
    return unit(samples)


def steady(d: Draw) -> Array:
    """A room's or a line's background: coloured, sometimes unsteady, sometimes with hum or whine."""
    samples = d.white()
    if d.chance(0.8):
        samples = unit(d.colour(samples, 4, d.rng.uniform(-7, 0.5)))
    if d.chance(0.2):
        samples *= gain(d.rng.uniform(1, 3) * d.wobble(d.rng.uniform(0.1, 2)))
    if d.chance(0.2):
        samples += _hum(d, d.rng.choice([50, 60, 100, d.rng.uniform(100, 950)]), 0)
    return unit(samples)


def recorded(d: Draw) -> Array:
    samples, start = d.silence(), -d.samples(1)
    while start < d.length:
        clip = d.clip("noise", d.between(0.6, 1.5))
        add_at(samples, max(start, 0), clip * np.minimum(np.hanning(len(clip)) * 20, 1) * gain(d.rng.normal(0, 3)))
        start += max(len(clip) * 9 // 10, d.samples(d.between(0.1, 1.5)))
    return unit(d.colour(samples, 4, d.rng.normal(-1, 1.5)))


def crowd(d: Draw) -> Array:
    return unit(d.colour(reverberant(d, babble(d), -15, -3), 3, d.rng.normal(-1, 1)))


def traffic(d: Draw) -> Array:
    """Rumble and roar that swell and fade, and may beat as wheels on rails do."""
    samples = d.silence()
    for _ in range(2):
        part = unit(d.colour(d.white(), 6, d.rng.uniform(-9, -1))) * gain(
            d.rng.uniform(1, 5) * d.wobble(d.between(0.3, 4))
        )
        if d.chance(0.3):
            part *= 1 + d.between(0.5, 4) * np.exp(
                -(d.clock(d.length / d.rate + 1)[: d.length] % d.between(0.15, 1)) / 0.05
            )
        samples += part
    return unit(samples + (_hum(d, d.between(25, 900), 0.03) if d.chance(0.4) else 0))


def fan(d: Draw) -> Array:
    air = unit(d.colour(d.white(), 5, d.rng.uniform(-6, -1)))
    flutter = np.sin(np.arange(d.length, dtype=np.float32) * (2 * np.pi * d.between(8, 60) / d.rate))
    return unit(air * (1 + d.rng.uniform(0, 0.5) * flutter) + _hum(d, d.between(80, 900), 0.002))


def keyboard(d: Draw) -> Array:
    """Runs of keys, each a click down and a click up."""
    samples, start, time = d.silence(), 0, d.clock(0.06)
    shape, pace_s = np.exp(-time / d.between(0.002, 0.012)), d.between(0.08, 0.3)
    while start < d.length:
        for lag_s in (0, d.rng.uniform(0.04, 0.12)):
            add_at(samples, start + d.samples(lag_s), d.white(len(time)) * shape * d.level(-10, 0))
        start += d.samples(d.rng.gamma(4, pace_s / 4) if d.chance(0.9) else d.rng.uniform(0.4, 2))
    return reverberant(d, d.colour(samples, 7, d.rng.uniform(-3, 1)), 0, 15)


def clatter(d: Draw) -> Array:
    """Cups, cutlery and knocks: a few ringing modes each."""
    samples = d.silence()
    for start in d.rng.integers(0, d.length, int(d.between(3, 40))):
        decay_s, lowest_hz = d.between(0.005, 0.12), d.between(200, 0.25 * min(d.rate, 20000))
        time, modes_hz = d.clock(6 * decay_s), (lowest_hz * d.rng.uniform(1, 4, (4, 1))).astype(np.float32)
        ring = (np.sin(2 * np.pi * modes_hz * time) * (modes_hz < d.rate / 2)).sum(axis=0) * np.exp(-time / decay_s)
        add_at(samples, start, (ring + d.white(len(time)) * np.exp(-time / 0.003)) * d.level(-15, 0))
    return reverberant(d, samples, -6, 10)


def thumps(d: Draw) -> Array:
    """A device that is handled, or wind on its microphone."""
    rumble = filtered(d.white(), d.rate, "low", d.between(60, 500), int(d.rng.integers(1, 4)))
    return unit(rumble * gain(d.rng.uniform(5, 12) * d.wobble(d.between(0.04, 0.4))))


def birds(d: Draw) -> Array:
    """Whistles that sweep and trill, each repeated."""
    samples = d.silence()
    for start in d.rng.integers(0, d.length, int(d.between(4, 30))):
        time = d.clock(d.between(0.03, 0.4))
        hz = d.between(1500, 7000) * np.exp(d.between(0.02, 0.25) * d.wobble(d.between(0.008, 0.15), len(time)))
        chirp = np.sin(2 * np.pi * np.cumsum(hz) / d.rate) * (hz < d.rate / 2) * np.hanning(len(time)) * d.level(-20, 0)
        period = int(len(time) * d.rng.uniform(1.1, 2.5))
        for repeat in range(d.rng.integers(1, 9)):
            add_at(samples, start + repeat * period, chirp)
    return reverberant(d, samples, -6, 12)


def texture(d: Draw) -> Array:
    """Noise with a rough spectrum that changes at random. It stands for the sounds that no other function makes."""
    samples = d.silence()
    for _ in range(3):
        ringing = d.white(d.samples(0.06)) * np.exp(-d.clock(0.06) / d.between(0.0003, 0.015))
        part = unit(d.colour(convolve(d.white(), ringing), 9, d.rng.uniform(-6, 1)))
        samples += part * gain(d.rng.uniform(1, 9) * d.wobble(d.between(0.03, 1.5)))
    return unit(samples)


def tones(d: Draw) -> Array:
    """Beeps, horns, sirens, squeals and test tones: a pitch that does not move as a voice's does."""
    samples, pitch_hz = d.silence(), d.between(150, 3000)
    orders = np.arange(1, d.pick((2, 1), (1, 3), (2, 12)) + 1)
    timbre = orders ** -d.rng.uniform(0, 1.5) * gain(d.rng.normal(0, 5, len(orders)))
    seconds, octaves = d.between(0.08, 12), d.pick((3, 0), (1, d.between(0.01, 0.4)))
    chord = d.pick((3, (1,)), (1, (1, d.rng.uniform(1.1, 1.8))))
    start = d.samples(d.pick((1, 0), (2, d.rng.uniform(0, 0.4))) * d.length / d.rate)
    while start < d.length:
        length = min(d.samples(seconds * d.rng.uniform(0.7, 1.3)), d.length - start)
        cycles = np.cumsum(np.exp2(octaves * d.wobble(d.between(0.4, 2), length)), dtype=float) / d.rate
        for hz in pitch_hz * np.array(chord):
            add_at(samples, start, periodic(d, timbre[orders * hz < 0.45 * d.rate], hz * cycles))
        start += length + d.samples(d.between(0.05, 3))
    return reverberant(d, samples, -5, 15) if d.chance(0.6) else unit(samples)


def _radio(d: Draw) -> Array:
    return reverberant(d, music(d), -10, 0)


def _hum(d: Draw, pitch_hz: float, wander: float) -> Array:
    cycles = (np.cumsum(pitch_hz * (1 + wander * d.wobble(1.5)), dtype=float) / d.rate % 1).astype(np.float32)
    return sum((d.rng.exponential(0.4) * np.sin(2 * np.pi * order * cycles) for order in range(1, 5)), d.silence())

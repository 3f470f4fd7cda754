"""Instruments, drums and singers, of unit power. Parts that are given one tune play in time and in tune."""

from typing import NamedTuple

import numpy as np

from simulation.random_calls.draw import Draw, add_at
from simulation.random_calls.voices import speech
from simulation.signals import Array, filtered, gain, unit

CYCLE = 16384  # Samples in a table of one period.
FORMANTS_HZ = ((280, 850), (750, 2300), (2300, 3200), (3300, 4200))  # The range of each, over the vowels.


class Note(NamedTuple):
    start: int
    seconds: float
    pitch_hz: float


def random_tune(d: Draw) -> list[Note]:
    beat_s, root_hz, notes, start = d.between(0.2, 1.1), d.between(90, 330), [], 0
    while start < d.length:
        seconds = beat_s * d.rng.choice([1, 1, 1, 2])
        notes.append(Note(start, seconds, root_hz * 2 ** (d.rng.choice([0, 2, 3, 4, 5, 7, 9, 10, 12]) / 12)))
        start += d.samples(seconds)
    return notes


def music(d: Draw) -> Array:
    if d.chance(0.4):
        return unit(d.colour(np.resize(d.clip("music", d.rng.uniform(0.8, 1.4)), d.length), 3, 1))
    tune = random_tune(d)
    samples = backing(d, tune)
    if d.chance(0.3):
        samples += (singer(d, tune) if d.chance(0.5) else speech(d)) * d.level(-10, 3)
    return unit(samples)


def backing(d: Draw, tune: list[Note]) -> Array:
    samples = instrument(d, tune)
    if d.chance(0.3):
        samples += instrument(d, [note._replace(pitch_hz=note.pitch_hz / 2) for note in tune]) * d.level(-10, 2)
    if d.chance(0.35 if d.rate <= 16000 else 0.75):
        samples += drums(d) * d.level(-16, 2)
    return unit(samples)


def instrument(d: Draw, tune: list[Note]) -> Array:
    """Struck, plucked or bowed, in single notes or chords."""
    samples, orders = d.silence(), np.arange(1, int(d.between(3, 40)) + 1)
    timbre = orders ** -d.rng.uniform(0.4, 2) * gain(d.rng.normal(0, 4, len(orders)))
    decay, attack_s, cents = d.pick((2, d.between(1, 8)), (1, 0)), d.between(0.003, 0.06), d.rng.normal(0, 4)
    chord = d.pick((2, (0,)), (2, (0, 4, 7)), (1, (0, 3, 7)), (1, (0, 7, 12, 16)), (1, (12,)))
    for start, seconds, pitch_hz in tune:
        time = d.clock(seconds)
        shape = _faded(time, attack_s) * np.exp(-decay * time)
        for step in chord:
            hz = pitch_hz * 2 ** (step / 12 + cents / 1200)
            add_at(samples, start, shape * periodic(d, timbre[orders * hz < 0.47 * d.rate], hz * time))
    return unit(samples)


def singer(d: Draw, tune: list[Note]) -> Array:
    """Held vowels, a little off the pitch, with vibrato, scoops and breath."""
    samples, interval = d.silence(), d.pick((5, 0), (1, 12), (1, 4), (1, 7), (1, -12 * (tune[0].pitch_hz > 190)))
    depth_cents, vibrato_hz, rolloff = d.between(5, 70), d.rng.uniform(4.5, 7), d.rng.uniform(0.6, 1.6)
    lag, width_hz, valleys = d.samples(d.rng.uniform(0, 0.25)), d.rng.uniform(60, 160), d.between(0.02, 0.3)
    for start, seconds, pitch_hz in tune:
        time, hz = d.clock(seconds * d.rng.uniform(0.85, 1.02)), pitch_hz * 2 ** (interval / 12)
        cents = depth_cents * np.sin(2 * np.pi * vibrato_hz * time) * np.minimum(time / d.rng.uniform(0.1, 0.6), 1)
        cents += (
            d.rng.normal(0, 10)
            + d.rng.normal(0, 50) * np.exp(-time / 0.05)
            + d.between(0.5, 6) * d.wobble(0.03, len(time))
        )
        orders = np.arange(1, min(int(min(0.45 * d.rate, d.between(3000, 12000)) / hz), 60) + 1)
        vowel = sum(1 / (1 + ((orders * hz - d.rng.uniform(*span)) / width_hz) ** 2) for span in FORMANTS_HZ) + valleys
        note = unit(periodic(d, vowel * orders**-rolloff, np.cumsum(hz * np.exp2(cents / 1200), dtype=float) / d.rate))
        note += d.white(len(time)) * d.level(-55, -30)
        add_at(samples, start + lag, note * _faded(time, d.between(0.02, 0.1)) * gain(d.rng.normal(0, 2)))
    return unit(samples * gain(d.rng.uniform(0, 2) * d.wobble(0.2)))


def drums(d: Draw) -> Array:
    """Bursts of noise in a pattern: low ones for drums, and high ones for cymbals."""
    samples, step = d.silence(), d.samples(d.between(0.1, 0.4))
    for low_hz, high_hz in ((40, 100), (150, 1500), (2500, 10000), (6000, 12000)):
        bottom_hz, decay_s = min(d.between(low_hz, high_hz), 0.35 * d.rate), d.between(0.015, 0.25)
        edges_hz, time = (bottom_hz, min(bottom_hz * d.between(1.5, 12), 0.48 * d.rate)), d.clock(6 * decay_s)
        noise = unit(filtered(d.white(d.length + len(time)), d.rate, "bandpass", edges_hz)) * d.level(-10, 0)
        pattern, shape = d.rng.random(8) < d.rng.random(), np.exp(-time / decay_s)
        for beat, start in enumerate(range(0, d.length, step)):
            if pattern[beat % 8]:
                add_at(samples, start, noise[start : start + len(time)] * shape)
    return unit(samples)


def periodic(d: Draw, harmonics: Array, cycles: Array) -> Array:
    """A tone with these amplitudes of its harmonics. `cycles` counts the periods up to each sample."""
    table = np.fft.irfft(np.r_[0, harmonics * np.exp(2j * np.pi * d.rng.random(len(harmonics)))], CYCLE)
    return (table * CYCLE).astype(np.float32)[(cycles * len(table)).astype(int) % len(table)]


def _faded(time: Array, seconds: float) -> Array:
    return np.minimum(np.minimum(time, time[::-1]) / seconds, 1)

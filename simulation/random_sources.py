"""Random talkers, music and noise, of unit power."""

import numpy as np
import soxr
from scipy import signal

from simulation.signals import RATE, Array, Random, colour, envelope, gain, unit, wobble

Corpus = dict[str, list[Array]]  # The clips of `speech`, `music` and `noise`.


def speech(rng: Random, corpus: Corpus, length: int) -> Array:
    """Talkers in turn, with pitch, colour and pace changed."""
    clips, speed, pause_s = corpus["speech"], rng.uniform(0.8, 1.15), rng.choice([0.03, 0.1, 0.3])
    parts, filled = [], 0
    while filled < length * speed + RATE:
        pause = np.zeros(int(RATE * rng.exponential(pause_s if rng.random() < 0.85 else 0.7)), np.float32)
        parts += [clips[rng.integers(len(clips))][: 10 * RATE].astype(np.float32) * gain(rng.normal(0, 2.5)), pause]
        filled += len(parts[-2]) + len(pause)
    samples = soxr.resample(np.concatenate(parts), RATE * speed, RATE, "QQ" if rng.random() < 0.5 else "MQ")[:length]
    samples = samples * gain(2 * wobble(rng, length, 0.3))
    if rng.random() < 0.6:  # Slowing a voice empties its treble, so give it new hiss there.
        treble = signal.sosfilt(signal.butter(4, 3500, "high", fs=RATE, output="sos"), samples)
        hiss = np.diff(rng.standard_normal(length + 3, np.float32), 3)
        samples = samples + hiss * envelope(treble, 0.005) * gain(rng.uniform(-28, -12))
    return unit(colour(rng, samples, 3.5, rng.normal(0.5, 1.2)))


def music(rng: Random, corpus: Corpus, length: int) -> Array:
    """A recording, or random notes of a random timbre."""
    if rng.random() < 0.4:
        clips = corpus["music"]
        clip = clips[rng.integers(len(clips))].astype(np.float32)
        return unit(colour(rng, np.resize(soxr.resample(clip, RATE * rng.uniform(0.8, 1.4), RATE), length), 3, 1))
    samples = np.zeros(length + RATE, np.float32)
    beat, decay, rolloff = int(RATE * rng.uniform(0.15, 0.9)), rng.uniform(0, 7), rng.uniform(0.5, 2)
    time = np.arange(beat, dtype=np.float32) / RATE
    shape = np.minimum(np.minimum(time, time[::-1]) / rng.uniform(0.003, 0.04), 1) * np.exp(-decay * time)
    root, harmonics, notes = rng.uniform(70, 400), rng.integers(2, 13), rng.integers(1, 5)
    for start in range(0, length, beat):
        for pitch in root * 2 ** (rng.integers(0, 18, notes) / 12):
            orders = np.arange(1, min(int(harmonics), int(7500 / pitch)) + 1, dtype=np.float32)
            tones = np.sin(np.float32(2 * np.pi * pitch) * orders[:, None] * time)
            samples[start : start + beat] += shape * (orders**-rolloff @ tones)
    return unit(samples[:length])


def sounds(rng: Random, corpus: Corpus, length: int) -> Array:
    """Things other than speech: animals, machines, knocks and clicks."""
    clips, samples = corpus["noise"], np.zeros(length, np.float32)
    for start in rng.integers(0, length - 1, rng.integers(3, 10)):
        clip: Array = clips[rng.integers(len(clips))][: rng.integers(RATE // 2, 5 * RATE)].astype(np.float32)
        if rng.random() < 0.3:
            clip = rng.normal(size=2000) * np.exp(-np.arange(2000) / rng.uniform(20, 400))
        samples[start : start + len(clip)] += unit(clip)[: length - start] * gain(rng.normal(0, 5))
    return unit(samples)


def noise(rng: Random, length: int) -> Array:
    """A room's or a line's background: coloured, sometimes unsteady, sometimes with hum or whine."""
    samples = rng.standard_normal(length, np.float32)
    if rng.random() < 0.8:
        samples = unit(colour(rng, samples, 4, rng.uniform(-6, 0.5)))
    if rng.random() < 0.25:
        samples *= gain(rng.uniform(1, 4) * wobble(rng, length, rng.uniform(0.1, 2)))
    if rng.random() < 0.2:
        phase = 2 * np.pi * rng.choice([50, 60, 100, rng.uniform(100, 1900)]) * np.arange(length) / RATE
        samples = samples + sum(rng.exponential(0.4) * np.sin(order * phase) for order in range(1, 5))
    return unit(samples)

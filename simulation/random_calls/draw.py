"""What every part of a random call is drawn with."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import soxr
from scipy import fft, ndimage

from simulation.signals import Array, Random, convolve, gain

CORPUS_RATE = 48000
Corpus = dict[str, list[Array]]  # The clips of `speech`, `music`, `noise` and `rooms`.


@dataclass(frozen=True)
class Draw:
    rng: Random
    corpus: Corpus
    rate: int
    length: int  # Of the call, in samples.

    def chance(self, probability: float) -> bool:
        return bool(self.rng.random() < probability)

    def pick(self, *choices: tuple[float, Any]) -> Any:
        """One of (weight, value)."""
        weights = np.array([weight for weight, _ in choices])
        return choices[self.rng.choice(len(choices), p=weights / weights.sum())][1]

    def between(self, low: float, high: float) -> float:
        """Evenly on a logarithmic scale."""
        return float(np.exp(self.rng.uniform(np.log(low), np.log(high))))

    def level(self, low_db: float, high_db: float) -> float:
        return float(gain(self.rng.uniform(low_db, high_db)))

    def samples(self, seconds: float) -> int:
        return max(int(seconds * self.rate), 1)

    def clock(self, seconds: float) -> Array:
        return np.arange(self.samples(seconds), dtype=np.float32) / self.rate

    def silence(self) -> Array:
        return np.zeros(self.length, np.float32)

    def white(self, length: int | None = None) -> Array:
        return self.rng.standard_normal(length or self.length, np.float32)

    def clip(self, kind: str, speed: float) -> Array:
        """A recording at the call's rate, with its speed changed."""
        clips = self.corpus[kind]
        clip = clips[self.rng.integers(len(clips))].astype(np.float32)
        return soxr.resample(clip, CORPUS_RATE * speed, self.rate, "MQ")

    def colour(self, samples: Array, spread_db: float, tilt_db: float = 0.0) -> Array:
        """Apply a random smooth frequency response, with `tilt_db` an octave on top."""
        half = self.samples(0.016)
        octaves = np.log2(np.maximum(fft.rfftfreq(2 * half, 1 / self.rate), 40) / 1000)
        bumps = np.interp(octaves, np.linspace(-4.5, 4.5, 11), self.rng.normal(0, spread_db, 11))
        cepstrum = fft.irfft(np.log(gain(bumps + tilt_db * octaves)))
        cepstrum[1:half] *= 2  # Minimum phase, as a transducer's response is.
        cepstrum[half + 1 :] = 0
        return convolve(samples.astype(np.float32), fft.irfft(np.exp(fft.rfft(cepstrum)))[:half])

    def wobble(self, period_s: float, length: int | None = None) -> Array:
        """A smooth random curve with a standard deviation near 1."""
        step, length = self.samples(period_s), length or self.length
        knots = self.rng.normal(0, 1.2, (length // step + 2, 1)).astype(np.float32)
        ramp = np.arange(step, dtype=np.float32) / step
        return (knots[:-1] + np.diff(knots, axis=0) * ramp).ravel()[:length]

    def turns(self, talk_s: float, rest_s: float, talking: bool) -> Array:
        """1 while a side has its turn, with short fades."""
        turns, start = self.silence(), 0
        while start < self.length:
            span = self.samples(self.rng.gamma(3, (talk_s if talking else rest_s) / 3))
            turns[start : start + span], talking, start = talking, not talking, start + span
        return ndimage.uniform_filter1d(turns, self.samples(0.01))


def add_at(samples: Array, start: int, sound: Array) -> None:
    samples[start : start + len(sound)] += sound[: max(len(samples) - start, 0)]

"""What loudspeakers, microphones and their clocks do to sound."""

from typing import NamedTuple

import numpy as np
import soxr
from scipy import signal

from simulation.signals import RATE, Array, envelope, filtered, unit


def small_loudspeaker(samples: Array, rate: int) -> Array:
    """No bass, and nothing near the Nyquist frequency."""
    return signal.sosfilt(signal.butter(2, (200, rate * 7 / 16), "bandpass", fs=rate, output="sos"), samples)


def overdriven(samples: Array, knee: float = 0.1) -> Array:
    return np.tanh(samples / knee)


def drifted(samples: Array, ppm: float, rate: int = RATE) -> Array:
    """As a microphone hears it whose clock is faster by `ppm`."""
    return soxr.resample(samples, rate, rate * (1 + ppm * 1e-6), "VHQ")


def gate(samples: Array, rate: int, memory_s: float, threshold: float, exponent: float, floor: float) -> Array:
    """The gain of a device's own processing, which ducks sound that is under `threshold` times its mean level."""
    return np.clip((envelope(unit(samples), memory_s, rate) / threshold) ** exponent, floor, 1)


class Compressor(NamedTuple):
    """Turns a sound of unit power down from `threshold` on, or with a `ratio` of infinity, brings it to that level."""

    threshold: float
    ratio: float
    attack_s: float
    release_s: float
    most_gain: float = 1.0
    least_gain: float = 0.0

    def gain(self, samples: Array, rate: int) -> Array:
        step, level, levels = rate // 1000, 1e-3, []
        for now in np.sqrt(np.mean(np.pad(samples, (0, -len(samples) % step)).reshape(-1, step) ** 2, axis=1)).tolist():
            level += (now - level) / (1000 * (self.attack_s if now > level else self.release_s))
            levels.append(level + 1e-9)
        gains = np.clip((self.threshold / np.array(levels)) ** (1 - 1 / self.ratio), self.least_gain, self.most_gain)
        return np.interp(np.arange(len(samples)) / step - 1, np.arange(len(gains)), gains).astype(np.float32)


def smart_amplifier(
    samples: Array, rate: int, edges_hz: tuple[float, float], compressor: Compressor, harmonics: float = 1.0
) -> Array:
    """A laptop's amplifier, at unit power. It plays the bass as its `harmonics`, and compresses three bands apart."""
    sound = unit(samples)
    bass, middle, treble = (
        filtered(sound, rate, kind, edge)
        for kind, edge in (("low", edges_hz[0]), ("band", edges_hz), ("high", edges_hz[1]))
    )
    overtones = filtered(np.abs(bass) + np.tanh(2.5 * bass), rate, "band", (0.67 * edges_hz[0], 3 * edges_hz[0]))
    bands = 0.3 * bass + harmonics * overtones, middle, treble
    return unit(np.sum([band * compressor.gain(band, rate) for band in bands], axis=0))


def mu_law(samples: Array) -> Array:
    """Through a telephone line's 8 bits: G.711's steps of 16, in 8 segments that each double the last."""
    biased = np.minimum(np.abs(samples) * 32768, 32635) + 132
    step = 2 ** (np.floor(np.log2(biased)) - 4)
    return (np.sign(samples) * ((biased // step + 0.5) * step - 132) / 32768).astype(np.float32)

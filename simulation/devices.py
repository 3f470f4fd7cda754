"""What loudspeakers, microphones and their clocks do to sound."""

import numpy as np
import soxr
from scipy import signal

from simulation.signals import RATE, Array, envelope, unit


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


def mu_law(samples: Array) -> Array:
    """Through a telephone line's 8 bits: G.711's steps of 16, in 8 segments that each double the last."""
    biased = np.minimum(np.abs(samples) * 32768, 32635) + 132
    step = 2 ** (np.floor(np.log2(biased)) - 4)
    return (np.sign(samples) * ((biased // step + 0.5) * step - 132) / 32768).astype(np.float32)

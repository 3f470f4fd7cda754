"""What loudspeakers, microphones and their clocks do to sound."""

import numpy as np
import soxr
from scipy import signal

from simulation.random_sources import noise
from simulation.signals import RATE, Array, Random, colour, envelope, gain, unit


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


def random_gate(rng: Random, samples: Array) -> Array:
    memory_s, threshold, exponent = rng.uniform(0.008, 0.08), np.exp(rng.uniform(-1.5, 0.8)), rng.uniform(0.7, 3)
    return gate(samples, RATE, memory_s, threshold, exponent, float(gain(rng.uniform(-40, -8))))


def random_loudspeaker(rng: Random, far: Array) -> Array:
    if rng.random() < 0.4:  # A limiter.
        level = envelope(far, rng.uniform(0.005, 0.1))
        far = unit(far * np.maximum(level / rng.uniform(0.3, 2), 1) ** -rng.uniform(0.2, 0.9))
    if rng.random() < 0.75:
        drive, bias = rng.uniform(1, 7), rng.normal(0, 0.2) * rng.integers(2)
        shaped = unit(colour(rng, far, 3, -2)) if rng.random() < 0.4 else far  # Excursion is mostly bass.
        bent = np.tanh(shaped / drive + bias) - np.tanh(bias) if rng.random() < 0.7 else np.clip(shaped / drive, -1, 1)
        far = far + drive * bent - shaped
    if rng.random() < 0.3:  # Rattle and turbulence.
        rattle = noise(rng, len(far)) * envelope(far, 0.004) ** rng.uniform(1, 2)
        far = far + rattle * gain(rng.uniform(-40, -18))
    return far


def random_microphone_gain(rng: Random, mic: Array) -> Array:
    """Gain control, gating and clipping, as one gain a sample that the voice suffers too."""
    gains = np.ones(len(mic), np.float32)
    if rng.random() < 0.25:
        gains *= np.maximum(envelope(unit(mic), rng.uniform(0.05, 1)), rng.uniform(0.3, 1.5)) ** -rng.uniform(0.2, 0.9)
    if rng.random() < 0.1:
        gains *= random_gate(rng, mic) ** 0.5
    if rng.random() < 0.15:
        size = np.abs(mic * gains) + 1e-9
        gains *= np.minimum(np.quantile(size, rng.uniform(0.96, 0.999)) / size, 1)
    if rng.random() < 0.2:  # Devices often open with a moment of digital silence.
        gains[: int(RATE * rng.uniform(0, 0.15))] = 0
    return gains

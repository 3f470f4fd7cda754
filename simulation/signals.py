"""Everyday operations on signals."""

from typing import Any

import numpy as np
from scipy import fft, signal

Array = np.ndarray[Any, Any]
Random = np.random.Generator

RATE = 16000  # Wherever none is given.


def gain(decibels: float | Array) -> Array:
    return np.exp(np.asarray(decibels, np.float32) * np.float32(np.log(10) / 20))


def unit(samples: Array) -> Array:
    """At unit power."""
    return (samples / (samples.std() + 1e-12)).astype(np.float32)


def convolve(samples: Array, response: Array) -> Array:
    """In the length and the precision of `samples`."""
    return signal.oaconvolve(samples, response.astype(samples.dtype))[: len(samples)]


def delayed(samples: Array, delay: int, length: int) -> Array:
    """A negative delay drops the first samples."""
    return np.pad(samples[max(-delay, 0) :], (max(delay, 0), length))[:length]


def envelope(samples: Array, memory_s: float, rate: int = RATE) -> Array:
    keep = np.exp(-1 / (rate * memory_s))
    return np.sqrt(signal.lfilter([1 - keep], [1, -keep], samples**2 + 1e-12)).astype(np.float32)


def highpassed(samples: Array, rate: int) -> Array:
    """As the presets pass the microphone on."""
    return signal.sosfilt(signal.butter(2, 70, "high", fs=rate, output="sos"), samples)


def erle_db(mic: Array, out: Array) -> float:
    return float(10 * np.log10(np.sum(np.square(mic, dtype=float)) / (np.sum(np.square(out, dtype=float)) + 1e-30)))


def colour(rng: Random, samples: Array, spread_db: float, tilt_db: float = 0.0) -> Array:
    """Apply a random smooth frequency response, with `tilt_db` an octave on top."""
    octaves = np.log2(np.maximum(fft.rfftfreq(512, 1 / RATE), 40) / 1000)
    response = np.interp(octaves, np.linspace(-4.5, 3, 9), rng.normal(0, spread_db, 9)) + tilt_db * octaves
    cepstrum = fft.irfft(np.log(gain(response)))
    cepstrum[1:256] *= 2  # Minimum phase, as a transducer's response is.
    cepstrum[257:] = 0
    return convolve(samples.astype(np.float32), fft.irfft(np.exp(fft.rfft(cepstrum)))[:256])


def wobble(rng: Random, length: int, period_s: float) -> Array:
    """A smooth random curve with a standard deviation near 1."""
    knots = int(length / RATE / period_s) + 2
    return np.interp(np.linspace(0, knots - 1, length), np.arange(knots), rng.normal(0, 1.2, knots)).astype(np.float32)

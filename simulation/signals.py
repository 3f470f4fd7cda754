"""Everyday operations on signals."""

from typing import Any

import numpy as np
from scipy import signal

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


def lost_db(wanted: Array, out: Array, rate: int = RATE) -> float:
    """How much of `wanted`, above 125 Hz, is missing from the output. Leaked echo can hide a loss but not cause one."""
    clean, got = (speech_spectra(sound, rate) for sound in (wanted, out))
    return erle_db(clean, np.minimum(clean, got))


def speech_spectra(samples: Array, rate: int) -> Array:
    """Magnitudes from 125 Hz up, in frames of 32 ms."""
    return np.abs(signal.stft(samples, rate, nperseg=rate * 32 // 1000)[2][4:])


def filtered(samples: Array, rate: int, kind: str, edges_hz: float | tuple[float, float], order: int = 2) -> Array:
    """Through a Butterworth filter. The offset keeps its ringing out of the slow, denormal numbers."""
    sections = signal.butter(order, edges_hz, kind, fs=rate, output="sos")
    return signal.sosfilt(sections, samples + np.float64(1e-15)).astype(np.float32)

"""Known sounds: the sample call's two voices, and music."""

from functools import cache

import numpy as np
import soundfile
import soxr
from scipy import signal

from aec.common.resources import data_folder
from simulation.signals import RATE, Array, Random

LEVEL = 0.05  # -26 dBFS, the usual level of speech in a call.


@cache
def _clip(name: str, rate: int) -> Array:
    samples, own_rate = soundfile.read(data_folder("samples") / name, dtype="float32")
    samples = soxr.resample(np.trim_zeros(samples), own_rate, rate)
    return samples * (LEVEL / samples.std())


def far_speech(seconds: float, rate: int = RATE) -> Array:
    """Running speech at LEVEL. It repeats after about 17 s."""
    return np.resize(_clip("ref.wav", rate), round(seconds * rate))


def near_speech(seconds: float, rate: int = RATE) -> Array:
    """Another voice at the same level. It repeats after about 7 s."""
    return np.resize(_clip("voice.wav", rate), round(seconds * rate))


def upper_band(speech: Array, rng: Random, rate: int) -> Array:
    """What a 16 kHz recording of unit power lacks: hiss from 8 to 16 kHz that follows it, 20 dB below."""
    hiss = signal.sosfilt(
        signal.butter(6, (8000, 16000), "bandpass", fs=rate, output="sos"), rng.normal(size=len(speech))
    )
    hiss *= signal.sosfilt(signal.butter(1, 30, fs=rate, output="sos"), np.abs(speech))
    return 0.1 * hiss / hiss.std()


def chords(rng: Random, seconds: int, rate: int) -> Array:
    """Sustained three-note chords, two a second: tonal and periodic, which misleads a delay search."""
    time = np.arange(rate // 2) / rate
    envelope = np.minimum(time / 0.01, 1) * np.minimum(time[::-1] / 0.01, 1) * np.exp(-2 * time)
    played = []
    for _ in range(2 * seconds):
        notes = 220 * 2 ** ((rng.choice([0, 3, 5, 7, 10]) + np.array([0, 4, 7])) / 12)
        played.append(envelope * sum(np.sin(2 * np.pi * k * f * time) / k for f in notes for k in range(1, 9)))
    music = np.concatenate(played)
    return LEVEL * music / music.std()

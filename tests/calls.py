"""Speech, rooms and measures for simulated calls."""

from functools import cache

import numpy as np
import soundfile
import soxr
from scipy import signal

from aec.resources import data_folder

LEVEL = 0.05


@cache
def _clip(name, rate):
    samples, own_rate = soundfile.read(data_folder("samples") / name, dtype="float32")
    samples = soxr.resample(np.trim_zeros(samples), own_rate, rate)
    return samples * (LEVEL / samples.std())


def far_speech(seconds, rate=16000):
    """Running speech at -26 dBFS. It repeats after about 17 s."""
    return np.resize(_clip("ref.wav", rate), round(seconds * rate))


def near_speech(seconds, rate=16000):
    """Another voice at the same level. It repeats after about 7 s."""
    return np.resize(_clip("voice.wav", rate), round(seconds * rate))


def room(rng, rate=16000, t60_s=0.3, delay_ms=0.0):
    """The response of a small loudspeaker near the microphone: direct sound 6 dB above a decaying tail."""
    time = np.arange(round(t60_s * rate)) / rate
    response = rng.normal(size=time.size) * 10 ** (-3 * time / t60_s)
    response *= 0.5 / np.linalg.norm(response)
    response[0] = 1
    loudspeaker = signal.butter(2, (200, rate * 7 / 16), "bandpass", fs=rate, output="sos")
    return np.pad(signal.sosfilt(loudspeaker, response), (round(delay_ms * rate / 1000), 0))


def erle_db(mic, out):
    return float(10 * np.log10(np.sum(np.square(mic, dtype=float)) / (np.sum(np.square(out, dtype=float)) + 1e-30)))

"""Simulated recordings for the tests of files."""

from functools import cache

import numpy as np
import soundfile
import soxr
from scipy import signal

from aec.config import load_config
from aec.offline.job import Options, Pair
from tests import calls

RATE = 16000


def echo_of(ref, rate=RATE, delay_ms=50, seed=0):
    rng = np.random.default_rng(seed)
    echo = 0.5 * signal.fftconvolve(ref, calls.room(rng, rate, 0.15, delay_ms))[: len(ref)]
    return (echo + 3e-5 * rng.normal(size=len(ref))).astype(np.float32)


@cache
def call(seconds=6):
    """(mic, ref) with the far end alone."""
    ref = calls.far_speech(seconds)
    return echo_of(ref), ref


def drifted(samples, ppm, rate=RATE):
    return soxr.resample(samples, rate, rate * (1 + ppm * 1e-6))


def late_erle_db(mic, out):
    return calls.erle_db(mic[len(mic) // 2 :], out[len(mic) // 2 :])


def save(path, samples, rate=RATE, **kind):
    soundfile.write(path, soxr.resample(samples, RATE, rate) if rate != RATE else samples, rate, **kind)
    return path


def clean(mic, ref, out, config="linear", report=None, **options):
    return Pair(mic, ref, Options(**options)).clean(load_config(config), out, report)[0]

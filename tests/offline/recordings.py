"""Simulated recordings for the tests of files."""

from functools import cache

import numpy as np
import soundfile
import soxr

from aec.config import load_config
from aec.offline.file_pair import Options, Pair
from simulation.calls import plain_echo
from simulation.signals import erle_db
from simulation.sources import far_speech

RATE = 16000


def echo_of(ref, rate=RATE, delay_ms=50, seed=0):
    return plain_echo(ref, np.random.default_rng(seed), rate, delay_ms=delay_ms).astype(np.float32)


@cache
def call(seconds=6):
    """(mic, ref) with the far end alone."""
    ref = far_speech(seconds)
    return echo_of(ref), ref


def babble(seconds, seed=0):
    """Speech that does not repeat."""
    rng, speech = np.random.default_rng(seed), far_speech(15)
    starts = rng.integers(0, len(speech) - RATE, 2 * seconds)
    return np.concatenate([speech[start:][: RATE // 2] * np.hanning(RATE // 2) for start in starts], dtype=np.float32)


def late_erle_db(mic, out):
    return erle_db(mic[len(mic) // 2 :], out[len(mic) // 2 :])


def save(path, samples, rate=RATE, **kind):
    soundfile.write(path, soxr.resample(samples, RATE, rate) if rate != RATE else samples, rate, **kind)
    return path


def clean(mic, ref, out, config="linear", report=None, **options):
    return Pair(mic, ref, Options(**options)).clean(load_config(config), out, report)[0]

"""Rates how well a known voice has come through. It needs the package `pesq`."""

import numpy as np
import soxr
from pesq import pesq
from scipy.signal import correlate

from simulation.signals import RATE, Array


def voice_pesq(voice: Array, out: Array, rate: int = RATE) -> float:
    """Wideband PESQ, 1 to 4.64, of the output against the near-end voice alone."""
    if not np.any(out):
        return 1.0
    return float(pesq(RATE, soxr.resample(voice, rate, RATE), soxr.resample(out, rate, RATE), "wb"))


def find_voice(voice: Array, sound: Array, earliest: int) -> int:
    """The sample at which `voice` starts in a live recording."""
    return earliest + int(np.abs(correlate(sound[earliest:], voice, "valid")).argmax())

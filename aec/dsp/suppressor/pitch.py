"""The residual's strongest period, and how well each band's power lies on its harmonics."""

import math

import numpy as np

from aec.dsp.common.fft import inverse, power
from aec.dsp.common.vectors import TINY, fill
from aec.dsp.suppressor.frames import BANDS, BINS, SIZE, Frames, pool
from aec.native import Samples, State, kernel, shared
from aec.native.lanes import LANES, largest, load, sqrt, store

LOWEST_HZ, HIGHEST_HZ = 65, 500
VOICED_HZ = (80, 3000)  # Where harmonics are sought.
_COSINE = shared(np.cos(2 * np.pi * np.arange(SIZE) / SIZE))


class Pitch(State):
    shortest: int  # Periods, in samples.
    longest: int
    weights: Samples
    cosine: Samples
    correlation: Samples
    period: int
    strength: float  # The correlation at that period, from 0 to 1.
    octaves: float  # How far the pitch is under HIGHEST_HZ.
    comb: Samples  # By band: 1 on a harmonic, and -1 between two.
    on_comb: Samples  # The same, times each bin's power.

    def __init__(self, rate: int) -> None:
        self.shortest, self.longest = rate // HIGHEST_HZ, rate // LOWEST_HZ
        low, high = VOICED_HZ
        self.weights = shared(np.interp(np.arange(BINS) * rate / SIZE, (low, 2 * low, high / 2, high), (0, 1, 1, 0)))
        self.cosine, self.correlation = _COSINE, np.zeros(SIZE, np.float32)
        self.comb = self.on_comb = np.zeros(BANDS, np.float32)


@kernel
def find_pitch(p: Pitch, frames: Frames, spectrum: Samples) -> None:
    """Find the strongest period. The autocorrelation is of magnitudes, not powers, so that no one formant dominates."""
    correlation, bins = p.correlation, frames.scratch
    for k in range(0, BINS, LANES):
        store(correlation, k, load(p.weights, k) * sqrt(power(spectrum, BINS, k)))
    fill(correlation[BINS:], 0.0)
    inverse(frames.fft, correlation, 0.0, correlation)
    p.period = period = p.shortest + _place_of_largest(correlation[p.shortest : p.longest])
    best = correlation[period]
    p.strength, p.octaves = best / (correlation[0] + TINY), math.log10(period / p.shortest) / math.log10(2)
    for k in range(BINS):
        bins[k] = p.cosine[k * period & (SIZE - 1)]
    pool(frames, bins, p.comb)
    for k in range(0, BINS, LANES):
        store(bins, k, load(bins, k) * power(spectrum, BINS, k))
    pool(frames, bins, p.on_comb)


@kernel
def _place_of_largest(values: Samples) -> int:
    """The first such place. There is at least a vector of values."""
    place, best = 0, values[0] + 0.0
    for start in range(0, values.size, LANES):
        at = min(start, values.size - LANES)
        here = largest(load(values, at)) + 0.0
        if here > best:
            place, best = at, here
    while values[place] < best:
        place += 1
    return place

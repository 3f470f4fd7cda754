"""Takes out the noise and the echo between a voice's harmonics, which a gain for each band is too coarse to reach.

Only the vowel repeats with its pitch period. So each band gets the sound of one and two periods ago added to
it, and is then brought back to its own power. That is a comb filter, and it adds no latency. The idea is from Valin,
"A Hybrid DSP/Deep Learning Approach to Real-Time Full-Band Speech Enhancement" (2018).
"""

import numpy as np

from aec.dsp.common.fft import forward
from aec.dsp.common.ring import Ring, since
from aec.dsp.common.vectors import TINY
from aec.dsp.suppressor.frames import BANDS, BINS, SIZE, Frames, band_powers, neighbourhood_means, spread
from aec.dsp.suppressor.pitch import LOWEST_HZ
from aec.dsp.suppressor.signals import Signal, pool_in_phase
from aec.native import Samples, State, kernel
from aec.native.lanes import LANES, load, maximum, minimum, sqrt, store

LAST_PERIOD_SHARE = 0.6  # Of the earlier sound. The period before it, which fits a changing pitch less, has the rest.
MOST_WEIGHT = 2.0  # The earlier sound's amplitude, against that of the newest.
FULL_FROM_GAIN = 0.75  # The comb fades out as a band's gain rises from here to 1, so that a clean voice is left alone.
# It fades in between these probabilities of a voice. Without a voice it would only cost time.
FIRST_PROBABILITY, FULL_PROBABILITY = 0.1, 0.4


def history(rate: int) -> int:
    """The samples of the residual that the comb needs."""
    return SIZE + 2 * (rate // LOWEST_HZ)


class Comb(State):
    spectrum: Samples  # The earlier sound's, and then the result.
    power: Samples  # By band, of `spectrum`.
    correlation: Samples  # By band, of the newest sound with the earlier.
    scales: Samples  # By band, what makes the earlier sound as loud as the newest.
    factors: Samples  # By band.
    bins: Samples

    def __init__(self) -> None:
        self.spectrum, self.bins = np.zeros(SIZE, np.float32), np.zeros(BINS, np.float32)
        self.power = self.correlation = self.scales = self.factors = np.zeros(BANDS, np.float32)


@kernel
def comb_depth(voice_probability: float) -> float:
    return min(max((voice_probability - FIRST_PROBABILITY) / (FULL_PROBABILITY - FIRST_PROBABILITY), 0.0), 1.0)


@kernel
def combed(
    c: Comb, frames: Frames, samples: Ring, now: int, period: int, residual: Signal, gains: Samples, depth: float
) -> Samples:
    """The `residual`'s spectrum, combed more in the bands that repeat well and that `gains` show to be noisy."""
    _analyse_earlier(c, frames, samples, now, period)
    _choose_weights(c, frames, residual, gains, depth)
    spread(frames, c.factors, 0.0, c.bins)
    for k in range(0, SIZE, LANES):
        store(c.spectrum, k, load(residual.spectrum, k) + load(c.bins, k % BINS) * load(c.spectrum, k))
    _restore_power(c, frames, residual.power)
    return c.spectrum


@kernel
def _analyse_earlier(c: Comb, frames: Frames, samples: Ring, now: int, period: int) -> None:
    last, before = since(samples, 0, now - SIZE - period), since(samples, 0, now - SIZE - 2 * period)
    for i in range(0, SIZE, LANES):
        earlier = LAST_PERIOD_SHARE * load(last, i) + (1 - LAST_PERIOD_SHARE) * load(before, i)
        store(c.spectrum, i, load(frames.analysis, i) * earlier)
    forward(frames.fft, c.spectrum, c.spectrum)
    band_powers(frames, c.spectrum, c.power)


@kernel
def _choose_weights(c: Comb, frames: Frames, residual: Signal, gains: Samples, depth: float) -> None:
    """Fill `factors`. The weight grows with the correlation to the earlier sound, and with the share that is noise."""
    pool_in_phase(frames, residual.spectrum, c.spectrum, c.factors)
    for band in range(0, BANDS, LANES):
        newest, earlier = sqrt(load(residual.power, band) + TINY), sqrt(load(c.power, band) + TINY)
        store(c.factors, band, minimum(maximum(load(c.factors, band) / newest / earlier, 0), 1))
        store(c.scales, band, newest / earlier)
    neighbourhood_means(frames, c.factors, c.correlation)  # One band's own is mostly chance.
    for band in range(0, BANDS, LANES):
        gain = load(gains, band)
        noise = sqrt(maximum(1 - gain * gain, 0)) * minimum((1 - gain) / (1 - FULL_FROM_GAIN), 1)
        store(c.factors, band, MOST_WEIGHT * depth * load(c.correlation, band) * noise * load(c.scales, band))


@kernel
def _restore_power(c: Comb, frames: Frames, power: Samples) -> None:
    band_powers(frames, c.spectrum, c.power)
    for band in range(0, BANDS, LANES):
        store(c.factors, band, sqrt(load(power, band) + TINY) / sqrt(load(c.power, band) + TINY))
    spread(frames, c.factors, 1.0, c.bins)
    for k in range(0, SIZE, LANES):
        store(c.spectrum, k, load(c.spectrum, k) * (1 + load(c.bins, k % BINS)))

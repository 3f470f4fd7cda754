"""Follows an echo whose level changes within a syllable, as compressors and automatic gain make it.

A scalar Kalman filter fits one gain on the main filter's estimate. It weighs each frequency bin by the estimate against
the error there, so it goes on working between the harmonics of a voice. Most devices have no use for it, and
there it could only remove part of a voice. So it is applied as far as it has lately done better than a gain
of 1, on sound that it had not yet seen.
"""

import numpy as np

from aec.dsp.common.evidence import log_ratio
from aec.dsp.common.fft import Fft, cross, forward, power
from aec.dsp.common.ring import Ring, since
from aec.dsp.common.vectors import TINY, dot, multiply, smooth
from aec.native import Samples, State, kernel
from aec.native.lanes import LANES, load, maximum, splat, store, total

HOPS_A_BLOCK = 4
WANDER_PER_S = 2.0  # The gain's variance grows by this in a second.
RETURN_S = 1.5  # In this time the gain goes back toward 1, so that the taps keep the echo's mean level.
GAIN_RANGE_RATIOS = (0.05, 4.0)
# This share of the estimate's power is added to the error's, so that no one bin outweighs the rest.
MISFIT_SHARE = 0.01
ADVANTAGE_MEMORY_S = 3.0  # The advantage is averaged over this much audible echo.
# The gain starts to apply at the least mean log ratio of the errors without and with it, and then rises to the full.
LEAST_ADVANTAGE_NATS, FULL_ADVANTAGE_NATS = 0.05, 0.15


class EchoGain(State):
    applied: float
    gain: float
    variance: float
    advantage_nats: float
    hop: int
    hop_s: float
    fft: Fft
    window: Samples  # It peaks near its end, since the newest sound tells most.
    error: Samples
    estimate: Samples
    error_power: Samples

    def __init__(self, rate: int, block: int) -> None:
        self.hop, self.hop_s, self.fft = block // HOPS_A_BLOCK, block / HOPS_A_BLOCK / rate, Fft(block)
        fall = block // 8
        self.window = np.r_[np.hanning(2 * (block - fall))[: block - fall], np.hanning(2 * fall)[fall:]]
        self.error = self.estimate = np.zeros(block, np.float32)
        self.error_power = np.zeros(block // 2, np.float32)
        self.applied = self.gain = 1.0


@kernel
def forget(g: EchoGain) -> None:
    """Go back to a gain of 1, for another path on the same device."""
    g.applied = g.gain = 1.0


@kernel
def track(g: EchoGain, mic: Ring, estimate: Ring, end: int, audible: bool) -> None:
    """Call it once a hop, with the estimate before any gain."""
    if audible:
        _score(g, since(mic, 0, end - g.hop)[: g.hop], since(estimate, 0, end - g.hop)[: g.hop])
    g.gain += (1 - g.gain) * g.hop_s / RETURN_S
    g.variance = min(g.variance + WANDER_PER_S * g.hop_s, 1.0)
    evidence, information = _measure(g, mic, estimate, end)
    g.variance /= 1 + g.variance * information
    g.gain = min(max(g.gain + g.variance * evidence, GAIN_RANGE_RATIOS[0]), GAIN_RANGE_RATIOS[1])
    share = (g.advantage_nats - LEAST_ADVANTAGE_NATS) / (FULL_ADVANTAGE_NATS - LEAST_ADVANTAGE_NATS)
    g.applied = 1 + min(max(share, 0.0), 1.0) * (g.gain - 1)


@kernel
def _score(g: EchoGain, heard: Samples, estimate: Samples) -> None:
    """Update the tracked gain's advantage over a gain of 1.

    A hop counts as far as the echo fills it, and for at most one nat, so that no single mishap decides.
    """
    mic, product, echo = dot(heard, heard), dot(heard, estimate), dot(estimate, estimate)
    fixed, tracked = abs(mic - 2 * product + echo), abs(mic - 2 * g.gain * product + g.gain**2 * echo)
    weight = g.hop_s / ADVANTAGE_MEMORY_S * echo / (echo + fixed + TINY)
    g.advantage_nats += weight * (min(max(log_ratio(fixed, tracked), -1.0), 1.0) - g.advantage_nats)


@kernel
def _measure(g: EchoGain, mic: Ring, estimate: Ring, end: int) -> tuple[float, float]:
    """Return the gain's error times its information, and that information (1 / variance)."""
    size, bins = g.fft.size, g.fft.bins
    multiply(g.window, since(estimate, 0, end - size), g.estimate)
    multiply(g.window, since(mic, 0, end - size), g.error)
    for i in range(0, size, LANES):
        store(g.error, i, load(g.error, i) - g.gain * load(g.estimate, i))
    forward(g.fft, g.error, g.error)
    forward(g.fft, g.estimate, g.estimate)
    evidence = information = splat(0)
    for k in range(0, bins, LANES):
        signal, error = power(g.estimate, bins, k), power(g.error, bins, k)
        noise = maximum(smooth(g.error_power, k, error, 0.5), 0.5 * error) + MISFIT_SHARE * signal + TINY
        evidence += cross(g.error, g.estimate, bins, k)[0] / noise
        information += signal / noise
    return 2 * total(evidence) / HOPS_A_BLOCK, 2 * total(information) / HOPS_A_BLOCK

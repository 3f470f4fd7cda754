"""Decides how much of each filter's estimate to subtract, so that the output is never the worse for it.

The residual is mic - gain * (slow + share * (fast - slow)). Both weights are least-squares fits
to the last few milliseconds, but each leaves its resting value (share 0, gain 1) only as far as
the fit is significant. A voice in the room fits nothing, so it meets the slow filter alone.
"""

import math

from aec.dsp.native import Samples, State, kernel
from aec.dsp.native.lanes import LANES, load, total
from aec.dsp.vectors import TINY

MEMORY_S = 0.02
SHARE_DOUBT = 0.2  # A fit that explains this part of the error is followed halfway.
GAIN_DOUBT = 0.2
MAX_GAIN = 1.5
MAX_SHARE = 1.0


class Mixer(State):
    """Running means of products of the slow filter's error e and estimate y, and d = fast - slow."""

    ee: float
    ey: float
    ed: float
    yy: float
    yd: float
    dd: float
    share: float
    gain: float
    smoothing: float

    def __init__(self, rate: int) -> None:
        self.smoothing = 1 - math.exp(-LANES / (rate * MEMORY_S))
        self.gain = 1.0


@kernel
def forget(mixer: Mixer) -> None:
    mixer.ee = mixer.ey = mixer.ed = mixer.yy = mixer.yd = mixer.dd = mixer.share = 0.0
    mixer.gain = 1.0


@kernel
def observe(m: Mixer, error: Samples, estimate: Samples, difference: Samples) -> None:
    """Take in one vector of each signal, and set the weights for the next."""
    e, y, d = load(error, 0), load(estimate, 0), load(difference, 0)
    m.ee += m.smoothing * (total(e * e) - m.ee)
    m.ey += m.smoothing * (total(e * y) - m.ey)
    m.ed += m.smoothing * (total(e * d) - m.ed)
    m.yy += m.smoothing * (total(y * y) - m.yy)
    m.yd += m.smoothing * (total(y * d) - m.yd)
    m.dd += m.smoothing * (total(d * d) - m.dd)
    share = m.share = min(max(_significant_fit(m.ed, m.dd, m.ee, SHARE_DOUBT), 0.0), MAX_SHARE)
    error_power = m.ee - 2 * share * m.ed + share * share * m.dd
    estimate_power = m.yy + 2 * share * m.yd + share * share * m.dd
    product = m.ey + share * (m.ed - m.yd - share * m.dd)
    m.gain = min(max(1 + _significant_fit(product, estimate_power, error_power, GAIN_DOUBT), 0.0), MAX_GAIN)


@kernel
def _significant_fit(product: float, regressor_power: float, target_power: float, doubt: float) -> float:
    slope = product / (abs(regressor_power) + TINY)
    explained = slope * product / (abs(target_power) + TINY)
    return slope * explained**2 * (1 + doubt**2) / (explained**2 + doubt**2)

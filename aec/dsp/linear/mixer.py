"""Decides how much of each filter's estimate to subtract, so that subtracting never makes the output worse.

The residual is mic - gain * (main + share * (shadow - main)), with both weights fitted to the last
few milliseconds by least squares. Such a fit would also remove part of a voice in the room. So the
weights leave their resting values (share 0, gain 1) only while the error is no larger than this
device usually leaves, or when the fit explains nearly all of it. While the echo is absent,
the gain rests at 0.
"""

import math

from aec.dsp.common.vectors import TINY
from aec.native import Samples, State, kernel
from aec.native.lanes import LANES, load, total

MEMORY_S = 0.01  # Short enough to follow a loudspeaker's limiter.
LEAK_MARGIN_RATIO = 16.0  # A fit is followed halfway when the error is this many times the usual.
# With a larger error, a fit is followed by the share that it explains, to these powers. The shadow's is higher, since
# it fits voices more easily.
SHARE_EXPONENT, GAIN_EXPONENT = 8, 3
MOST_GAIN_RATIO = 1.5
LEAK_RISE_DB_PER_S = 3.0  # The two rates make `leak` a low quantile, which double talk hardly lifts.
LEAK_FALL_DB_PER_S = 15.0
FIRST_LEAK_SHARE, LEAST_LEAK_SHARE, MOST_LEAK_SHARE = 0.1, 1e-6, 0.3
AUDIBLE_SHARE = 0.05  # Of the estimate's usual power. Weaker estimates say more of the noise than of the filter.
USUAL_MEMORY_S = 1.0
MISFIT_SHARE = 0.25  # An estimate fits while the microphone holds all of it to within this share.


class Mixer(State):
    """Running means of products of the main filter's error e and estimate y, and d = shadow - main."""

    ee: float
    ey: float
    ed: float
    yy: float
    yd: float
    dd: float
    usual_yy: float
    leak: float  # The usual ee / yy while only the far end talks.
    share: float
    gain: float
    smoothing: float
    usual_smoothing: float
    rise: float
    fall: float

    def __init__(self, rate: int) -> None:
        interval_s = LANES / rate
        self.smoothing, self.usual_smoothing = 1 - math.exp(-interval_s / MEMORY_S), interval_s / USUAL_MEMORY_S
        self.rise = 10 ** (LEAK_RISE_DB_PER_S * interval_s / 10)
        self.fall = 10 ** (-LEAK_FALL_DB_PER_S * interval_s / 10)
        self.gain, self.leak = 1.0, FIRST_LEAK_SHARE


@kernel
def forget(mixer: Mixer) -> None:
    mixer.ee = mixer.ey = mixer.ed = mixer.yy = mixer.yd = mixer.dd = mixer.share = 0.0
    mixer.gain = 1.0


@kernel
def is_audible(mixer: Mixer) -> bool:
    return mixer.yy > AUDIBLE_SHARE * mixer.usual_yy + TINY


@kernel
def fits(mixer: Mixer) -> bool:
    """Whether the microphone holds about all of an audible estimate, and no more."""
    return abs(mixer.ey) < MISFIT_SHARE * mixer.yy


@kernel
def observe(m: Mixer, error: Samples, estimate: Samples, difference: Samples, absent: bool, cautious: bool) -> None:
    """Take in one vector of each signal, and set the weights for the next.

    It is `cautious` while the estimates are made from the user's own voice, which they then fit far too easily.
    """
    e, y, d = load(error, 0), load(estimate, 0), load(difference, 0)
    m.ee += m.smoothing * (total(e * e) - m.ee)
    m.ey += m.smoothing * (total(e * y) - m.ey)
    m.ed += m.smoothing * (total(e * d) - m.ed)
    m.yy += m.smoothing * (total(y * y) - m.yy)
    m.yd += m.smoothing * (total(y * d) - m.yd)
    m.dd += m.smoothing * (total(d * d) - m.dd)
    if absent:
        m.share, m.gain = 0.0, max(_fit(m.ey + m.yy, m.yy, m.ee + 2 * m.ey + m.yy, 0.0, SHARE_EXPONENT), 0.0)
        return
    if cautious:
        m.share, m.gain = 0.0, min(max(1 + _fit(m.ey, m.yy, m.ee, 0.0, SHARE_EXPONENT), 0.0), 1.0)
        return
    _follow_leak(m)
    trust = 1 / (1 + (m.ee / (LEAK_MARGIN_RATIO * m.leak * m.yy + TINY)) ** 2)
    share = m.share = min(max(_fit(m.ed, m.dd, m.ee, trust, SHARE_EXPONENT), 0.0), 1.0)
    error_power = m.ee - 2 * share * m.ed + share * share * m.dd
    estimate_power = m.yy + 2 * share * m.yd + share * share * m.dd
    product = m.ey + share * (m.ed - m.yd - share * m.dd)
    m.gain = min(max(1 + _fit(product, estimate_power, error_power, trust, GAIN_EXPONENT), 0.0), MOST_GAIN_RATIO)


@kernel
def _follow_leak(m: Mixer) -> None:
    audible = is_audible(m)
    m.usual_yy += m.usual_smoothing * (1.0 if audible else 0.05) * (m.yy - m.usual_yy)
    if audible:
        m.leak = min(max(m.leak * (m.rise if m.ee > m.leak * m.yy else m.fall), LEAST_LEAK_SHARE), MOST_LEAK_SHARE)


@kernel
def _fit(product: float, regressor_power: float, target_power: float, trust: float, power: int) -> float:
    slope = product / (abs(regressor_power) + TINY)
    explained = min(slope * product / (abs(target_power) + TINY), 1.0)
    return slope * max(trust, explained**power)

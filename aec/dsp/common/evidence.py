"""The one score by which explanations of the microphone are compared: a running log-likelihood ratio.

Take what an explanation leaves of the microphone for Gaussian noise. Then one that leaves the power `own`, where its
rival leaves `rival`, gains ln(rival / own) for each second of sound. The unit is the nat-second.
"""

import math

from aec.dsp.common.vectors import TINY
from aec.native import State, kernel

THRESHOLD_NAT_S = 0.04  # A tenfold smaller error wins in 17 ms, and one that is a fifth smaller in 180 ms.
KEPT_SHARE = 0.7  # A score keeps this share from one separate test to the next, so that chance does not add up.


class Score(State):
    nat_s: float
    delay: float  # In samples, for a candidate that has one.


@kernel
def log_ratio(rival: float, own: float) -> float:
    return math.log((rival + TINY) / (own + TINY))


@kernel
def add(score: Score, nat_s: float) -> None:
    """Evidence against a candidate only takes its score back to zero, so it can still win quickly (Page's test)."""
    score.nat_s = max(score.nat_s + nat_s, 0.0)


@kernel
def add_test(score: Score, nat_s: float, delay: float, tolerance: float) -> None:
    """Take the result of a separate test. A candidate at another delay is another one, and starts from zero."""
    score.nat_s *= KEPT_SHARE * (abs(delay - score.delay) <= tolerance)
    score.delay = delay
    add(score, nat_s)


@kernel
def wins(score: Score, prior_nat_s: float) -> bool:
    """The prior is a head start for a candidate that is expected, and negative for one that is unlikely."""
    return score.nat_s + prior_nat_s > THRESHOLD_NAT_S

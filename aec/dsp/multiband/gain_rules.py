"""Gain rules: how the paper's diagonal matrix G shares the step out among the taps.

Every rule's gains sum to about 1. For the uniform rule that is the paper's G = I divided by M,
which cancels in the update once the regularization is divided by M too.
"""

from aec.config.settings import Filter
from aec.dsp.common.vectors import TINY, scale
from aec.native import Samples, State, kernel
from aec.native.lanes import LANES, above, largest, load, magnitude, maximum, splat, store, total

UNIFORM, IPNLMS, PNLMS = range(3)


class GainRule(State):
    gains: Samples
    profile: Samples  # The uniform part: 1 / M in the paper, and 0 on the taps that only pad.
    rule: int
    zeta: float
    epsilon: float
    rho: float
    gamma: float

    def __init__(self, settings: Filter, proportionate: bool, profile: Samples) -> None:
        self.profile = self.gains = profile
        self.rule = {"ipnlms": IPNLMS, "pnlms": PNLMS}[settings.proportionate_rule] if proportionate else UNIFORM
        self.zeta, self.epsilon = settings.zeta, settings.epsilon
        self.rho, self.gamma = settings.rho, settings.gamma


@kernel
def assign_gains(rule: GainRule, taps: Samples) -> None:
    if rule.rule == IPNLMS:
        _ipnlms_gains(rule, taps)
    elif rule.rule == PNLMS:
        _pnlms_gains(rule, taps)


@kernel
def _ipnlms_gains(rule: GainRule, taps: Samples) -> None:
    """Benesty and Gay's rule: g = (1 - zeta) / 2M + (1 + zeta) |w| / (2 sum |w| + epsilon)."""
    even = odd = splat(0)
    for m in range(0, taps.size, 2 * LANES):
        even += magnitude(load(taps, m))
        odd += magnitude(load(taps, m + LANES))
    uniform = (1 - rule.zeta) / 2
    proportionate = (1 + rule.zeta) / (2 * total(even + odd) + rule.epsilon + TINY)
    for m in range(0, taps.size, LANES):
        store(rule.gains, m, uniform * load(rule.profile, m) + proportionate * magnitude(load(taps, m)))


@kernel
def _pnlms_gains(rule: GainRule, taps: Samples) -> None:
    """Duttweiler's rule: g is proportional to max(rho max(gamma, max |w|), |w|)."""
    peak = splat(rule.gamma)
    for m in range(0, taps.size, LANES):
        peak = maximum(peak, magnitude(load(taps, m)))
    floor = rule.rho * largest(peak)
    running = splat(0)
    for m in range(0, taps.size, LANES):
        gain = maximum(floor * above(load(rule.profile, m), 0), magnitude(load(taps, m)))
        store(rule.gains, m, gain)
        running += gain
    scale(rule.gains, 1 / (total(running) + TINY))

"""Shrink rules: the step after each update that pulls small taps toward zero."""

import math

import numpy as np

from aec.config.settings import Filter
from aec.native import Samples, State, kernel
from aec.native.lanes import LANES, above, copysign, load, magnitude, maximum, splat, store, total

NONE, SUBGRADIENT, L1, REWEIGHTED_L1, L0 = range(5)


class ShrinkRule(State):
    rule: int
    adaptive: bool
    threshold: float  # The fixed amount by which a tap moves.
    floor: float  # The paper's tau, or the comparator's delta_min.
    knee: float
    anchor: Samples  # The paper's w-hat, a running estimate of the true path.
    anchor_period: int
    updates: int

    def __init__(self, settings: Filter, shrink: str, adaptive: bool, size: int, anchor_period: int) -> None:
        proximal = {"l1": L1, "reweighted-l1": REWEIGHTED_L1, "l0": L0}[settings.penalty]
        self.rule = {"none": NONE, "subgradient": SUBGRADIENT, "proximal": proximal}[shrink]
        self.adaptive = adaptive
        self.threshold = settings.threshold * (settings.step_size if shrink == "proximal" else 1)
        self.floor, self.knee = settings.threshold_floor, settings.penalty_knee
        self.anchor, self.anchor_period = np.zeros(size, np.float32), anchor_period


@kernel
def shrink(rule: ShrinkRule, taps: Samples, confidence: float) -> None:
    """Turn the forward step's psi into w, in place. `confidence` is 1 in the paper."""
    if rule.rule == NONE:
        return
    threshold = confidence * (_adapt_threshold(rule, taps) if rule.adaptive else rule.threshold)
    if threshold == 0:
        return
    if rule.rule == L1:
        soft_threshold(taps, threshold)
    elif rule.rule == SUBGRADIENT:
        subtract_sign(taps, threshold)
    elif rule.rule == REWEIGHTED_L1:
        reweighted_threshold(taps, threshold, rule.knee)
    else:
        hard_threshold(taps, math.sqrt(2 * threshold * rule.knee))


@kernel
def _adapt_threshold(rule: ShrinkRule, taps: Samples) -> float:
    """The paper's beta(k) = max(|psi|_1 - |w-hat|_1, tau) / |sgn psi|^2, which has absorbed mu."""
    memory = 0.0 if rule.updates % rule.anchor_period == 0 else 0.5
    rule.updates += 1
    excess = nonzero = splat(0)
    for m in range(0, taps.size, LANES):
        psi = load(taps, m)
        anchor = psi + memory * (load(rule.anchor, m) - psi)
        store(rule.anchor, m, anchor)
        excess += magnitude(psi) - magnitude(anchor)
        nonzero += above(magnitude(psi), 0)
    return max(total(excess), rule.floor) / max(total(nonzero), 1.0)


@kernel
def soft_threshold(taps: Samples, threshold: float) -> None:
    """The proximal step for the l1 penalty. `threshold` is the paper's mu * beta."""
    for m in range(0, taps.size, LANES):
        psi = load(taps, m)
        store(taps, m, copysign(maximum(magnitude(psi) - threshold, 0), psi))


@kernel
def subtract_sign(taps: Samples, threshold: float) -> None:
    """The comparators' step, psi - beta sgn(psi), which may carry a tap past zero."""
    for m in range(0, taps.size, LANES):
        psi = load(taps, m)
        store(taps, m, psi - copysign(threshold * above(magnitude(psi), 0), psi))


@kernel
def reweighted_threshold(taps: Samples, threshold: float, knee: float) -> None:
    """Soft thresholding by threshold / (1 + |psi| / knee), which spares taps above the knee."""
    for m in range(0, taps.size, LANES):
        psi = load(taps, m)
        size = magnitude(psi)
        store(taps, m, copysign(maximum(size - threshold * knee / (knee + size), 0), psi))


@kernel
def hard_threshold(taps: Samples, limit: float) -> None:
    """The proximal step for the l0 penalty: zero the taps at or under `limit`, keep the rest."""
    for m in range(0, taps.size, LANES):
        psi = load(taps, m)
        store(taps, m, psi * above(magnitude(psi), limit))

"""Moments of a Gaussian x, and of P(x): x clipped to the threshold, which is what soft thresholding removes."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from aec.study.paths import Array

_LEAST_VARIANCE = 1e-30  # The taps start with none, and rounding can leave less.


class ClipMoments(NamedTuple):
    mean: Array  # E{P(x)}
    product: Array  # E{x P(x)}
    square: Array  # E{P(x)^2}
    inside: Array  # The chance that x is within the threshold, and so is set to zero.


def mean_magnitude(mean: Array, variance: Array) -> Array:
    """E{|x|}."""
    spread = np.sqrt(np.maximum(variance, _LEAST_VARIANCE))
    return 2 * spread * _density(mean / spread) + mean * (2 * ndtr(mean / spread) - 1)


def clip_moments(mean: Array, variance: Array, threshold: float) -> ClipMoments:
    """`threshold` is the paper's mu * beta."""
    variance = np.maximum(variance, _LEAST_VARIANCE)
    spread = np.sqrt(variance)
    low, high = (-threshold - mean) / spread, (threshold - mean) / spread
    below, above = ndtr(low), ndtr(-high)
    inside = 1 - below - above
    at_low, at_high = spread * _density(low), spread * _density(high)
    first = threshold * (above - below) + mean * inside + at_low - at_high
    edges = (mean - threshold) * at_low - (mean + threshold) * at_high
    square = threshold**2 * (below + above) + (mean**2 + variance) * inside + edges
    return ClipMoments(first, mean * first + variance * inside, square, inside)


def _density(x: Array) -> Array:
    return np.exp(-0.5 * x * x) / np.sqrt(2 * np.pi)

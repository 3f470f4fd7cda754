"""Follows the drift between the loudspeaker's clock and the microphone's.

An echo that comes a little later than its estimate y leaves the error -lateness * dy/dt. Each
block measures that lateness, and a Kalman filter on (lateness, drift) sets the delay line's slope. A
voice in the room makes the measurement noisy, so the loop coasts through it.
"""

import numpy as np

from aec.dsp.common.fft import Fft, cross, forward, hann, power
from aec.dsp.common.ring import Ring, since
from aec.dsp.common.vectors import TINY, multiply, smooth
from aec.native import Samples, State, kernel
from aec.native.lanes import LANES, load, splat, total

MAX_DRIFT = 4000e-6
PRIOR_DRIFT = 100e-6  # The standard deviation before any measurement.
DRIFT_WANDER = 1e-6  # How far a clock's rate moves in a second.
JITTER_S = 0.2e-6  # How far the delay moves in a second for other reasons.
# A filter that leaves much echo also moves its own taps. These times that leak are added to the two variances at each
# block, in samples squared.
LEAK_JITTER, LEAK_WANDER = 3e-4, 2e-5
NOISE_MARGIN_RATIO = 8.0  # Lowers each measurement's weight, since windows overlap and the filter may be half learned.
TREND_SMOOTHING = 0.03  # The newest block's weight in the mean correction.
# The drift's variance grows by this times the trend's square, so that a large drift is soon followed.
TREND_VARIANCE_RATIO = 0.05
# The most of a lateness that is corrected before a correction shows. More would oscillate.
MOST_UNSEEN_CORRECTION_SHARE = 0.5
ERROR_SMOOTHING = 0.3  # The newest block's weight in the error power.


class DriftTracker(State):
    """Time is in blocks and lateness in samples."""

    drift: float
    trend: float  # The mean correction. If it stays away from zero, the drift is misjudged.
    lateness_variance: float
    jump_variance: float  # The part of `lateness_variance` that comes from jumps, and says nothing of drift.
    covariance: float
    drift_variance: float
    jitter: float
    wander: float
    block: int
    fft: Fft
    window: Samples
    frequencies: Samples  # Radians a sample.
    error: Samples
    estimate: Samples
    error_power: Samples

    def __init__(self, rate: int, block: int) -> None:
        self.block, self.fft, self.window = block, Fft(2 * block), hann(2 * block)
        self.frequencies = np.arange(block, dtype=np.float32) * np.pi / block
        self.error = self.estimate = np.zeros(2 * block, np.float32)
        self.error_power = np.zeros(block, np.float32)
        self.jitter = (JITTER_S * rate) ** 2 * block / rate
        self.wander = (DRIFT_WANDER * block) ** 2 * block / rate


@kernel
def drift_ppm(tracker: DriftTracker) -> float:
    return 1e6 * tracker.drift / tracker.block


@kernel
def start_over(t: DriftTracker, keeps_drift: bool) -> None:
    t.drift, t.lateness_variance, t.covariance, t.trend = t.drift * keeps_drift, 0.0, 0.0, 0.0
    t.drift_variance, t.jump_variance = (PRIOR_DRIFT * t.block) ** 2, 0.0


@kernel
def expect_lateness(t: DriftTracker, variance: float) -> None:
    """The delay was just moved, with an error of this variance."""
    t.lateness_variance += variance
    t.jump_variance += variance


@kernel
def coast(t: DriftTracker) -> float:
    """Return the delay line's slope for a block in which nothing can be measured."""
    return t.drift / t.block


@kernel
def track(t: DriftTracker, error: Ring, estimate: Ring, end: int, leak: float, lag: float) -> float:
    """Return the delay line's slope for the next block. A correction takes `lag` blocks to show in the estimate."""
    t.lateness_variance += 2 * t.covariance + t.drift_variance + t.jitter + LEAK_JITTER * leak
    t.covariance += t.drift_variance
    t.drift_variance += t.wander + LEAK_WANDER * leak
    evidence, information = _measure(t, error, estimate, end)
    restraint = 1 / max(information * t.lateness_variance * lag / MOST_UNSEEN_CORRECTION_SHARE, 1.0)
    evidence, information = restraint * evidence, restraint * information
    share = 1 / (1 + information * t.lateness_variance)
    correction = min(max(t.lateness_variance * evidence * share, -0.5), 0.5)
    t.drift = min(max(t.drift + t.covariance * evidence * share, -MAX_DRIFT * t.block), MAX_DRIFT * t.block)
    t.drift_variance -= t.covariance**2 * information * share
    t.covariance *= share
    t.trend += TREND_SMOOTHING * (correction * (1 - t.jump_variance / t.lateness_variance) - t.trend)
    t.lateness_variance *= share
    t.jump_variance *= share
    t.drift_variance += TREND_VARIANCE_RATIO * (t.trend / max(lag, 1.0)) ** 2
    return (t.drift + correction) / t.block


@kernel
def _measure(t: DriftTracker, error: Ring, estimate: Ring, end: int) -> tuple[float, float]:
    """Return the measured lateness times its information, and that information (1 / variance)."""
    bins = t.block
    for ring, spectrum in ((error, t.error), (estimate, t.estimate)):
        multiply(t.window, since(ring, 0, end - 2 * bins), spectrum)
        forward(t.fft, spectrum, spectrum)
    evidence = information = splat(0)
    for k in range(0, bins, LANES):
        frequency, signal = load(t.frequencies, k), power(t.estimate, bins, k)
        noise = smooth(t.error_power, k, power(t.error, bins, k), ERROR_SMOOTHING) + 1e-6 * signal + TINY
        evidence += frequency * cross(t.estimate, t.error, bins, k)[1] / noise
        information += frequency * frequency * signal / noise
    return total(evidence) / NOISE_MARGIN_RATIO, total(information) / NOISE_MARGIN_RATIO

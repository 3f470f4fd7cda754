"""The delayless multiband adaptive filter.

Guo, Yu, de Lamare, Zheng, Lu and Cai, "Study of Proximal Normalized Subband Adaptive Algorithm
for Acoustic Echo Cancellation", arXiv:2108.10219. Every N samples, one set of full-band taps w
is corrected from the errors of all N subbands. The same taps filter the full-band reference, so
the output passes through no filter bank and is not delayed.

Taps are stored oldest first, a channel after another, so that every loop runs forward.
"""

from typing import NamedTuple

import numpy as np

from aec.dsp.filterbank import BANDS_A_PASS
from aec.dsp.gain_rules import GainRule, assign_gains
from aec.dsp.native import Samples, State, kernel
from aec.dsp.native.lanes import LANES, load, splat, store, total, whole_vectors
from aec.dsp.ring import Ring, since
from aec.dsp.shrink_rules import ShrinkRule
from aec.dsp.vectors import TINY
from aec.settings import Filter


class Algorithm(NamedTuple):
    proportionate: bool
    shrink: str
    adaptive_threshold: bool = False


ALGORITHMS = {
    "nlms": Algorithm(False, "none"),  # NSAF with one band.
    "nsaf": Algorithm(False, "none"),
    "pnsaf": Algorithm(True, "none"),
    "pfbs-pnsaf": Algorithm(True, "proximal"),
    "auto-pfbs-pnsaf": Algorithm(True, "proximal", adaptive_threshold=True),
    "l1-qnsaf": Algorithm(False, "subgradient"),
    "a-l1-qnsaf": Algorithm(False, "subgradient", adaptive_threshold=True),
}

SPEECH_REGULARIZATION = 20  # The paper's delta for speech: this times the power, over N or M.


class MultibandFilter(State):
    taps: Samples
    length: int  # M, for one channel.
    width: int  # M, padded with old taps that stay zero.
    channels: int
    bands: int
    rows: int
    gain_rule: GainRule
    shrink_rule: ShrinkRule
    step_size: float
    regularization: float  # delta = regularization + regularization_per_power * reference power.
    regularization_per_power: float
    errors: Samples  # e_i,D
    norms: Samples  # The squared G-norm of u_i.
    steps: Samples  # A factor on mu for each band: 1 in the paper.
    weights: Samples

    def __init__(self, settings: Filter, length: int, channels: int, decay_taps: float = np.inf) -> None:
        """G's uniform part falls by 1/e every `decay_taps` taps; in the paper it is flat."""
        algorithm = ALGORITHMS[settings.algorithm]
        self.length, self.width, self.channels = length, whole_vectors(length, 4), channels
        self.bands = bands = settings.bands
        self.rows = bands + -bands % BANDS_A_PASS
        self.taps = np.zeros(channels * self.width, np.float32)
        profile = self.stored(np.tile(np.exp(-np.arange(length) / decay_taps), (channels, 1)))
        self.gain_rule = GainRule(settings, algorithm.proportionate, profile / profile.sum())
        self.shrink_rule = ShrinkRule(
            settings, algorithm.shrink, algorithm.adaptive_threshold, self.taps.size, max(length // bands, 1)
        )
        self.step_size = settings.step_size
        size = length * channels
        trace = 1 if algorithm.proportionate else size  # Of the paper's G; ours is always 1.
        if settings.regularization == "auto":
            self.regularization_per_power = SPEECH_REGULARIZATION / (size if algorithm.proportionate else bands) / trace
        else:
            self.regularization = settings.regularization / trace
        self.errors = self.norms = self.weights = np.zeros(whole_vectors(bands), np.float32)
        self.steps = np.ones(whole_vectors(bands), np.float32)

    def stored(self, path: np.ndarray) -> Samples:
        """Lay out a (channels, M) array, tap 0 first, as the taps are."""
        return np.pad(path, ((0, 0), (0, self.width - self.length)))[:, ::-1].astype(np.float32).ravel()

    def path(self) -> Samples:
        """A copy of the taps, (channels, M), tap 0 first."""
        return self.taps.reshape(self.channels, -1)[:, ::-1][:, : self.length].copy()


@kernel
def measure_errors(f: MultibandFilter, subbands: Ring, end: int, desired: Samples) -> None:
    """Set G, then each band's error d_i - u_i' w and norm u_i' G u_i, in one pass over the history."""
    assign_gains(f.gain_rule, f.taps)
    width, stride = f.width, subbands.stride
    for band in range(0, f.rows, BANDS_A_PASS):
        y0 = y1 = y2 = y3 = n0 = n1 = n2 = n3 = splat(0)
        for channel in range(f.channels):
            u = since(subbands, channel * f.rows + band, end - width)
            taps, gains = f.taps[channel * width :], f.gain_rule.gains[channel * width :]
            for m in range(0, width, LANES):
                w, g = load(taps, m), load(gains, m)
                u0, u1, u2, u3 = load(u, m), load(u, m + stride), load(u, m + 2 * stride), load(u, m + 3 * stride)
                y0, y1, y2, y3 = y0 + w * u0, y1 + w * u1, y2 + w * u2, y3 + w * u3
                n0, n1, n2, n3 = n0 + g * u0 * u0, n1 + g * u1 * u1, n2 + g * u2 * u2, n3 + g * u3 * u3
        errors, norms, d = f.errors[band:], f.norms[band:], desired[band:]
        errors[0], errors[1] = d[0] - total(y0), d[1] - total(y1)
        errors[2], errors[3] = d[2] - total(y2), d[3] - total(y3)
        norms[0], norms[1], norms[2], norms[3] = total(n0), total(n1), total(n2), total(n3)


@kernel
def forward_step(f: MultibandFilter, subbands: Ring, end: int, ref_power: float) -> None:
    """psi = w + mu sum_i G u_i e_i / (u_i' G u_i + delta), in place."""
    delta = f.regularization + f.regularization_per_power * ref_power + TINY
    for band in range(0, f.bands, LANES):
        step = f.step_size * load(f.steps, band)
        store(f.weights, band, step * load(f.errors, band) / (load(f.norms, band) + delta))
    width, stride, bands = f.width, subbands.stride, f.bands
    for channel in range(f.channels):
        u = since(subbands, channel * f.rows, end - width)
        taps, gains = f.taps[channel * width :], f.gain_rule.gains[channel * width :]
        for m in range(0, width, 4 * LANES):
            a = b = c = d = splat(0)
            for band in range(bands):
                weight, at = splat(f.weights[band]), band * stride + m
                a += weight * load(u, at)
                b += weight * load(u, at + LANES)
                c += weight * load(u, at + 2 * LANES)
                d += weight * load(u, at + 3 * LANES)
            for at, change in ((m, a), (m + LANES, b), (m + 2 * LANES, c), (m + 3 * LANES, d)):
                store(taps, at, load(taps, at) + load(gains, at) * change)


@kernel
def estimate_echo(f: MultibandFilter, ref: Ring, time: int, count: int, echo: Samples) -> None:
    """The full-band filter: y(n) = u(n)' w for up to a vector of samples from `time`, eight at a pass."""
    width = f.width
    store(echo, 0, splat(0))
    for n in range(0, count, 8):
        y0 = y1 = y2 = y3 = y4 = y5 = y6 = y7 = splat(0)
        for channel in range(f.channels):
            u, taps = since(ref, channel, time + n + 1 - width), f.taps[channel * width :]
            for m in range(0, width, LANES):
                w = load(taps, m)
                y0, y1 = y0 + w * load(u, m), y1 + w * load(u, m + 1)
                y2, y3 = y2 + w * load(u, m + 2), y3 + w * load(u, m + 3)
                y4, y5 = y4 + w * load(u, m + 4), y5 + w * load(u, m + 5)
                y6, y7 = y6 + w * load(u, m + 6), y7 + w * load(u, m + 7)
        y = echo[n:]
        y[0], y[1], y[2], y[3] = total(y0), total(y1), total(y2), total(y3)
        y[4], y[5], y[6], y[7] = total(y4), total(y5), total(y6), total(y7)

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
from aec.dsp.native import Samples, State, inlined, kernel
from aec.dsp.native.lanes import LANES, Lanes, load, shift_in_four, splat, store, totals, whole_vectors
from aec.dsp.ring import Ring, since
from aec.dsp.shrink_rules import ShrinkRule
from aec.dsp.vectors import TINY
from aec.settings import Filter

Four = tuple[Lanes, Lanes, Lanes, Lanes]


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


@inlined
def measure_errors(
    f: MultibandFilter, twin: MultibandFilter, paired: bool, subbands: Ring, end: int, d: Samples
) -> None:
    """Set G, then each band's error d_i - u_i' w and norm u_i' G u_i.

    Reading the history costs the most, so one pass does both, and if `paired` also gives the
    errors of a `twin` of the same shape, which shares this filter's G.
    """
    assign_gains(f.gain_rule, f.taps)
    width, stride = f.width, subbands.stride
    for band in range(0, f.rows, BANDS_A_PASS):
        own = other = norm = _nothing()
        for channel in range(f.channels):
            u, start = since(subbands, channel * f.rows + band, end - width), channel * width
            for m in range(0, width, LANES):
                u0, u1, u2, u3 = rows = _four(u, m, stride)
                g = load(f.gain_rule.gains, start + m)
                norm = norm[0] + g * u0 * u0, norm[1] + g * u1 * u1, norm[2] + g * u2 * u2, norm[3] + g * u3 * u3
                own = _add_scaled(own, load(f.taps, start + m), rows)
                if paired:
                    other = _add_scaled(other, load(twin.taps, start + m), rows)
        _put_totals(norm, f.norms[band:])
        _put_totals(own, f.errors[band:])
        if paired:
            _put_totals(other, twin.errors[band:])
    for band in range(0, f.rows, LANES):
        store(f.errors, band, load(d, band) - load(f.errors, band))
        if paired:
            store(twin.errors, band, load(d, band) - load(twin.errors, band))
            store(twin.norms, band, load(f.norms, band))


@kernel
def weigh_bands(f: MultibandFilter, ref_power: float) -> None:
    """Each band's factor in the forward step: mu e_i / (u_i' G u_i + delta)."""
    delta = f.regularization + f.regularization_per_power * ref_power + TINY
    for band in range(0, f.bands, LANES):
        step = f.step_size * load(f.steps, band)
        store(f.weights, band, step * load(f.errors, band) / (load(f.norms, band) + delta))


@inlined
def forward_step(f: MultibandFilter, twin: MultibandFilter, paired: bool, subbands: Ring, end: int) -> None:
    """psi = w + G sum_i weight_i u_i, in place, and if `paired` for the twin too."""
    width, stride = f.width, subbands.stride
    for channel in range(f.channels):
        u, start = since(subbands, channel * f.rows, end - width), channel * width
        for m in range(0, width, 4 * LANES):
            own = other = _nothing()
            for band in range(f.bands):
                history = _four(u, band * stride + m, LANES)
                own = _add_scaled(own, splat(f.weights[band]), history)
                if paired:
                    other = _add_scaled(other, splat(twin.weights[band]), history)
            _move(f.taps[start + m :], f.gain_rule.gains[start + m :], own)
            if paired:
                _move(twin.taps[start + m :], f.gain_rule.gains[start + m :], other)


@kernel
def estimate_echo(f: MultibandFilter, ref: Ring, start: int, end: int, echo: Samples) -> None:
    """The full-band filter: y(n) = u(n)' w for n from `start` to `end`, into echo[n % LANES].

    Loads that straddle cache lines cost the most. So a pass loads the reference at four offsets
    only, and gets the next four outputs by shifting the taps instead.
    """
    width = f.width
    for time in range(start & -8, end, 8):
        first = second = _nothing()
        for channel in range(f.channels):
            u, taps, previous = since(ref, channel, time + 1 - width), f.taps[channel * width :], splat(0)
            for m in range(0, width, LANES):
                w, samples = load(taps, m), _four(u, m, 1)
                first, second = _add_scaled(first, w, samples), _add_scaled(second, shift_in_four(previous, w), samples)
                previous = w
            second = _add_scaled(second, shift_in_four(previous, splat(0)), _four(u, width, 1))
        _put_totals(first, echo[time % LANES :])
        _put_totals(second, echo[time % LANES + 4 :])


# The loops above keep four independent sums going, since each addition takes four cycles to finish.


@inlined
def _nothing() -> Four:
    return splat(0), splat(0), splat(0), splat(0)


@inlined
def _four(samples: Samples, at: int, stride: int) -> Four:
    return load(samples, at), load(samples, at + stride), load(samples, at + 2 * stride), load(samples, at + 3 * stride)


@inlined
def _add_scaled(sums: Four, factor: Lanes, x: Four) -> Four:
    return sums[0] + factor * x[0], sums[1] + factor * x[1], sums[2] + factor * x[2], sums[3] + factor * x[3]


@inlined
def _put_totals(sums: Four, target: Samples) -> None:
    target[0], target[1], target[2], target[3] = totals(*sums)


@inlined
def _move(taps: Samples, gains: Samples, change: Four) -> None:
    for at, part in ((0, change[0]), (LANES, change[1]), (2 * LANES, change[2]), (3 * LANES, change[3])):
        store(taps, at, load(taps, at) + load(gains, at) * part)

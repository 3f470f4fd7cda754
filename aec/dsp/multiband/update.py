"""The forward step, which corrects the taps from the errors of all N subbands."""

import numpy as np

from aec.config.settings import Filter
from aec.dsp.common.ring import Ring, since
from aec.dsp.common.vectors import TINY
from aec.dsp.multiband.algorithms import ALGORITHMS, SPEECH_REGULARIZATION
from aec.dsp.multiband.filterbank import BANDS_A_PASS
from aec.dsp.multiband.fir import Fir
from aec.native import Samples, State, inlined, kernel, registers
from aec.native.lanes import LANES, load, store, whole_vectors
from aec.native.registers import Four, Three


class MultibandFilter(State):
    fir: Fir
    bands: int
    rows: int
    step_size: float
    regularization: float  # delta = regularization + regularization_per_power * reference power.
    regularization_per_power: float
    errors: Samples  # e_i,D
    norms: Samples  # The squared G-norm of u_i.
    steps: Samples  # A factor on mu for each band: 1 in the paper.
    weights: Samples

    def __init__(self, settings: Filter, length: int, channels: int) -> None:
        algorithm = ALGORITHMS[settings.algorithm]
        self.fir = Fir(length, channels)
        self.bands = bands = settings.bands
        self.rows = bands + -bands % BANDS_A_PASS
        self.step_size = settings.step_size
        size = length * channels
        trace = 1 if algorithm.proportionate else size  # The trace of the paper's G. That of ours is always 1.
        if settings.regularization == "auto":
            self.regularization_per_power = SPEECH_REGULARIZATION / (size if algorithm.proportionate else bands) / trace
        else:
            self.regularization = settings.regularization / trace
        self.errors = self.norms = self.weights = np.zeros(whole_vectors(bands), np.float32)
        self.steps = np.ones(whole_vectors(bands), np.float32)


@inlined
def measure_errors(
    f: MultibandFilter, twin: MultibandFilter, paired: bool, gains: Samples, subbands: Ring, end: int, desired: Samples
) -> None:
    """Set each band's error d_i - u_i' w and norm u_i' G u_i. `gains` is G's diagonal.

    Reading the history costs the most, so one pass does both, and if `paired` also gives the
    errors of a `twin` of the same shape, which shares that G.
    """
    width, stride = f.fir.width, subbands.stride
    for band in range(0, f.rows, BANDS_A_PASS):
        a = b = c = d = registers.splat(0), registers.splat(0), registers.splat(0)
        for channel in range(f.fir.channels):
            u, start = since(subbands, channel * f.rows + band, end - width), channel * width
            for m in range(0, width, registers.width()):
                w, g = registers.load(f.fir.taps, start + m), registers.load(gains, start + m)
                factors = w, registers.load(twin.fir.taps, start + m) if paired else w, g
                a, b = _add_terms(a, factors, u, m), _add_terms(b, factors, u, stride + m)
                c, d = _add_terms(c, factors, u, 2 * stride + m), _add_terms(d, factors, u, 3 * stride + m)
        for row, sums in ((band, a), (band + 1, b), (band + 2, c), (band + 3, d)):
            f.errors[row], f.norms[row] = registers.total(sums[0]), registers.total(sums[2])
            if paired:
                twin.errors[row] = registers.total(sums[1])
    for band in range(0, f.rows, LANES):
        store(f.errors, band, load(desired, band) - load(f.errors, band))
        if paired:
            store(twin.errors, band, load(desired, band) - load(twin.errors, band))
            store(twin.norms, band, load(f.norms, band))


@inlined
def _add_terms(sums: Three, factors: Three, history: Samples, at: int) -> Three:
    """Add one register of terms to a band's three sums: u'w, the twin's u'w, and u'Gu."""
    u = registers.load(history, at)
    return sums[0] + factors[0] * u, sums[1] + factors[1] * u, sums[2] + factors[2] * (u * u)


@kernel
def weigh_bands(f: MultibandFilter, ref_power: float) -> None:
    """Each band's factor in the forward step: mu e_i / (u_i' G u_i + delta)."""
    delta = f.regularization + f.regularization_per_power * ref_power + TINY
    for band in range(0, f.bands, LANES):
        step = f.step_size * load(f.steps, band)
        store(f.weights, band, step * load(f.errors, band) / (load(f.norms, band) + delta))


@inlined
def forward_step(
    f: MultibandFilter, twin: MultibandFilter, paired: bool, gains: Samples, subbands: Ring, end: int
) -> None:
    """psi = w + G sum_i weight_i u_i, in place, and if `paired` for the twin too."""
    width, stride, zero = f.fir.width, subbands.stride, registers.splat(0)
    for channel in range(f.fir.channels):
        u, start = since(subbands, channel * f.rows, end - width), channel * width
        for m in range(0, width, 4 * registers.width()):
            own = other = zero, zero, zero, zero
            for band in range(f.bands):
                history = _load_four(u[band * stride + m :])
                own = _add_scaled(own, f.weights[band], history)
                if paired:
                    other = _add_scaled(other, twin.weights[band], history)
            _move(f.fir.taps[start + m :], gains[start + m :], own)
            if paired:
                _move(twin.fir.taps[start + m :], gains[start + m :], other)


@inlined
def _load_four(u: Samples) -> Four:
    size = registers.width()
    return registers.load(u, 0), registers.load(u, size), registers.load(u, 2 * size), registers.load(u, 3 * size)


@inlined
def _add_scaled(sums: Four, factor: float, x: Four) -> Four:
    return sums[0] + factor * x[0], sums[1] + factor * x[1], sums[2] + factor * x[2], sums[3] + factor * x[3]


@inlined
def _move(taps: Samples, gains: Samples, change: Four) -> None:
    for index, part in ((0, change[0]), (1, change[1]), (2, change[2]), (3, change[3])):
        at = index * registers.width()
        registers.store(taps, at, registers.load(taps, at) + registers.load(gains, at) * part)

"""The forward step, which corrects the taps from the errors of all N subbands."""

import numpy as np

from aec.config.settings import Filter
from aec.dsp.common.ring import Ring, since
from aec.dsp.common.vectors import TINY
from aec.dsp.multiband.algorithms import ALGORITHMS, SPEECH_REGULARIZATION
from aec.dsp.multiband.filterbank import BANDS_A_PASS
from aec.dsp.multiband.fir import Fir
from aec.dsp.multiband.sums import Four, add_scaled, four_zeros, load_four, put_totals
from aec.native import Samples, State, inlined, kernel
from aec.native.lanes import LANES, load, splat, store, whole_vectors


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
        trace = 1 if algorithm.proportionate else size  # Of the paper's G; ours is always 1.
        if settings.regularization == "auto":
            self.regularization_per_power = SPEECH_REGULARIZATION / (size if algorithm.proportionate else bands) / trace
        else:
            self.regularization = settings.regularization / trace
        self.errors = self.norms = self.weights = np.zeros(whole_vectors(bands), np.float32)
        self.steps = np.ones(whole_vectors(bands), np.float32)


@inlined
def measure_errors(
    f: MultibandFilter, twin: MultibandFilter, paired: bool, gains: Samples, subbands: Ring, end: int, d: Samples
) -> None:
    """Set each band's error d_i - u_i' w and norm u_i' G u_i. `gains` is G's diagonal.

    Reading the history costs the most, so one pass does both, and if `paired` also gives the
    errors of a `twin` of the same shape, which shares that G.
    """
    width, stride = f.fir.width, subbands.stride
    for band in range(0, f.rows, BANDS_A_PASS):
        own = other = norm = four_zeros()
        for channel in range(f.fir.channels):
            u, start = since(subbands, channel * f.rows + band, end - width), channel * width
            for m in range(0, width, LANES):
                u0, u1, u2, u3 = rows = load_four(u, m, stride)
                g = load(gains, start + m)
                norm = norm[0] + g * u0 * u0, norm[1] + g * u1 * u1, norm[2] + g * u2 * u2, norm[3] + g * u3 * u3
                own = add_scaled(own, load(f.fir.taps, start + m), rows)
                if paired:
                    other = add_scaled(other, load(twin.fir.taps, start + m), rows)
        put_totals(norm, f.norms[band:])
        put_totals(own, f.errors[band:])
        if paired:
            put_totals(other, twin.errors[band:])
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
def forward_step(
    f: MultibandFilter, twin: MultibandFilter, paired: bool, gains: Samples, subbands: Ring, end: int
) -> None:
    """psi = w + G sum_i weight_i u_i, in place, and if `paired` for the twin too."""
    width, stride = f.fir.width, subbands.stride
    for channel in range(f.fir.channels):
        u, start = since(subbands, channel * f.rows, end - width), channel * width
        for m in range(0, width, 4 * LANES):
            own = other = four_zeros()
            for band in range(f.bands):
                history = load_four(u, band * stride + m, LANES)
                own = add_scaled(own, splat(f.weights[band]), history)
                if paired:
                    other = add_scaled(other, splat(twin.weights[band]), history)
            _move(f.fir.taps[start + m :], gains[start + m :], own)
            if paired:
                _move(twin.fir.taps[start + m :], gains[start + m :], other)


@inlined
def _move(taps: Samples, gains: Samples, change: Four) -> None:
    for at, part in ((0, change[0]), (LANES, change[1]), (2 * LANES, change[2]), (3 * LANES, change[3])):
        store(taps, at, load(taps, at) + load(gains, at) * part)

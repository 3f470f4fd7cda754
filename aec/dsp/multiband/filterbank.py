"""The cosine-modulated analysis bank that splits a signal into the paper's N subbands."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from aec.dsp.common.ring import Ring, put, since
from aec.native import Indices, Samples, State, kernel
from aec.native.lanes import LANES, load, splat, store, total, whole_vectors

# With 8N + 1 taps, these put the prototype 60 dB down from 1.1 pi / N and 3 dB down at pi / 2N.
KAISER_BETA = 5.65
CUTOFF = 0.605  # Of Nyquist, times N.

BANDS_A_PASS = 4  # Hot loops take this many bands at once, so rows come in multiples of it.
_TAPS_A_PHASE = 9  # At most this many of the 8N + 1 taps share a cosine, up to its sign.


def _prototype_and_cosines(bands: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    if bands == 1:
        return np.ones(1), np.ones((1, 1))
    time = np.arange(-4 * bands, 4 * bands + 1)
    prototype = np.sinc(CUTOFF / bands * time) * np.kaiser(time.size, KAISER_BETA)
    band = np.arange(bands)[:, None]
    phase = (2 * band + 1) * np.pi / (2 * bands) * time + (-1.0) ** band * np.pi / 4
    return prototype / prototype.sum(), 2 * np.cos(phase)


def analysis_filters(bands: int) -> NDArray[np.float64]:
    """The impulse responses h_i, one a row. A single band passes the signal as it is."""
    prototype, cosines = _prototype_and_cosines(bands)
    return prototype * cosines


@cache
def _polyphase_form(bands: int) -> tuple[NDArray[np.int32], NDArray[np.float64], NDArray[np.float64]]:
    """Group the taps whose cosines agree up to sign: (ages, weights, cosines), one row a group."""
    prototype, cosines = _prototype_and_cosines(bands)
    ages, weights = np.zeros((bands, _TAPS_A_PHASE), np.int32), np.zeros((bands, _TAPS_A_PHASE))
    modulation = np.zeros((bands, bands + -bands % BANDS_A_PASS))
    left = np.abs(cosines).max(axis=0) > 1e-9
    for phase in range(bands):
        column = modulation[phase, :bands] = cosines[:, np.argmax(left)]
        signs = np.round(column @ cosines / (column @ column))
        (members,) = np.nonzero(signs)
        ages[phase, : members.size], weights[phase, : members.size] = members, (signs * prototype)[members]
        left[members] = False
    return ages, weights, modulation


class FilterBank(State):
    """The bank in polyphase form: fold the prototype's taps into N sums, then modulate those."""

    bands: int
    rows: int
    length: int
    ages: Indices
    weights: Samples
    modulation: Samples
    folded: Samples
    responses: Samples  # h_i in time order, each padded with old zeros to `span` taps.
    span: int

    def __init__(self, bands: int) -> None:
        filters = analysis_filters(bands)
        self.bands, self.length = filters.shape
        self.ages, weights, modulation = _polyphase_form(bands)
        self.weights, self.modulation = weights.astype(np.float32), modulation.astype(np.float32)
        self.rows = modulation.shape[1]
        self.folded = np.zeros(bands * LANES, np.float32)
        self.span = whole_vectors(self.length)
        self.responses = np.pad(filters[:, ::-1], ((0, 0), (self.span - self.length, 0))).astype(np.float32)


@kernel
def split(bank: FilterBank, signal: Ring, subbands: Ring, channel: int, time: int) -> None:
    """Write one vector of every subband signal u_i, from `time` on, at the full rate."""
    bands, rows, newest = bank.bands, bank.rows, bank.length - 1
    samples = since(signal, channel, time - newest)
    for phase in range(bands):
        folded = splat(0)
        for slot in range(_TAPS_A_PHASE):
            tap = phase * _TAPS_A_PHASE + slot
            folded += bank.weights[tap] * load(samples, newest - bank.ages[tap])
        store(bank.folded, phase * LANES, folded)
    for band in range(0, rows, BANDS_A_PASS):
        a = b = c = d = splat(0)
        for phase in range(bands):
            folded, cosines = load(bank.folded, phase * LANES), bank.modulation[phase * rows + band :]
            a += cosines[0] * folded
            b += cosines[1] * folded
            c += cosines[2] * folded
            d += cosines[3] * folded
        row = channel * rows + band
        put(subbands, row, time, a)
        put(subbands, row + 1, time, b)
        put(subbands, row + 2, time, c)
        put(subbands, row + 3, time, d)


@kernel
def split_newest(bank: FilterBank, signal: Ring, end: int, decimated: Samples) -> None:
    """Write each subband's last sample before `end`: the paper's decimated d_i,D."""
    span = bank.span
    samples = since(signal, 0, end - span)
    for band in range(bank.bands):
        running = splat(0)
        for i in range(0, span, LANES):
            running += load(bank.responses, band * span + i) * load(samples, i)
        decimated[band] = total(running)

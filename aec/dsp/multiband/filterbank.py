"""The cosine-modulated analysis bank that splits a signal into the paper's N subbands."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from aec.dsp.common.ring import Ring, put, since
from aec.native import Indices, Samples, State, inlined, kernel
from aec.native.lanes import LANES, Lanes, load, splat, store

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
def _polyphase_form(bands: int) -> tuple[NDArray[np.int32], NDArray[np.float64], NDArray[np.float64], int]:
    """Group the taps whose cosines agree up to sign: (ages, weights, cosines), one row a group.

    With an even N, a group's cosines in bands i and N - 1 - i are the same or opposite. The opposite ones come last,
    from the row that is also returned.
    """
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
    is_opposite = np.all(np.isclose(modulation[:, :bands], -modulation[:, bands - 1 :: -1]), axis=1) & (bands % 2 == 0)
    order = np.argsort(is_opposite, kind="stable")
    return ages[order], weights[order], modulation[order], int(np.sum(~is_opposite))


@cache
def _periodic_form(bands: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return the prototype cut into periods, each with its sign, and the newest period's cosines.

    Rows are whole vectors.
    """
    prototype, cosines = _prototype_and_cosines(bands)
    period = 2 * bands
    periods = np.pad(prototype, (0, -prototype.size % period)).reshape(-1, period)
    signed = (periods * (-1.0) ** np.arange(len(periods))[:, None])[::-1, ::-1]
    newest = np.pad(cosines, ((0, -bands % LANES), (0, period)))[:, period - 1 :: -1].T
    return np.pad(signed, ((0, 0), (0, -period % LANES))), newest


class FilterBank(State):
    """The bank in polyphase form: fold the prototype's taps into N sums, then modulate those."""

    bands: int
    rows: int
    length: int
    places: Indices  # Each tap's place, counted from the oldest.
    weights: Samples
    modulation: Samples
    first_opposite: int
    folded: Samples
    span: int  # Whole periods of the cosines, which repeat every 2N taps with the other sign.
    signed_prototype: Samples  # [period, tap], in time order.
    period_cosines: Samples  # [tap, band]

    def __init__(self, bands: int) -> None:
        filters = analysis_filters(bands)
        self.bands, self.length = filters.shape
        ages, weights, modulation, self.first_opposite = _polyphase_form(bands)
        self.places = self.length - 1 - ages
        self.weights, self.modulation = weights.astype(np.float32), modulation.astype(np.float32)
        self.rows = modulation.shape[1]
        self.folded = np.zeros(bands * LANES, np.float32)
        signed, cosines = _periodic_form(bands)
        self.span = len(signed) * 2 * bands
        self.signed_prototype, self.period_cosines = signed.astype(np.float32), cosines.astype(np.float32)


@kernel
def split(bank: FilterBank, signal: Ring, subbands: Ring, channel: int, time: int) -> None:
    """Write one vector of every subband signal u_i, from `time` on, at the full rate."""
    bands, rows = bank.bands, bank.rows
    samples = since(signal, channel, time + 1 - bank.length)
    for phase in range(bands):
        folded = splat(0)
        for slot in range(_TAPS_A_PHASE):
            tap = phase * _TAPS_A_PHASE + slot
            folded += bank.weights[tap] * load(samples, bank.places[tap])
        store(bank.folded, phase * LANES, folded)
    is_mirrored = bands % 2 == 0
    for band in range(0, bands // 2 if is_mirrored else bands, 2):
        same = _modulate(bank, band, 0, bank.first_opposite)
        opposite = _modulate(bank, band, bank.first_opposite, bands)
        for one, a, b in ((band, same[0], opposite[0]), (band + 1, same[1], opposite[1])):
            put(subbands, channel * rows + one, time, a + b)
            if is_mirrored:
                put(subbands, channel * rows + bands - 1 - one, time, a - b)


@inlined
def _modulate(bank: FilterBank, band: int, first: int, end: int) -> tuple[Lanes, Lanes]:
    """What some of the folded sums add to a band, and to the next."""
    one = other = splat(0)
    for phase in range(first, end):
        folded, cosines = load(bank.folded, phase * LANES), bank.modulation[phase * bank.rows + band :]
        one, other = one + cosines[0] * folded, other + cosines[1] * folded
    return one, other


@kernel
def split_newest(bank: FilterBank, signal: Ring, end: int, decimated: Samples) -> None:
    """Write each subband's last sample before `end`: the paper's decimated d_i,D, in whole vectors."""
    period, samples = 2 * bank.bands, since(signal, 0, end - bank.span)
    row = bank.signed_prototype.size * period // bank.span
    for tap in range(0, period, LANES):
        folded = splat(0)
        for number in range(bank.span // period):
            folded += load(bank.signed_prototype, number * row + tap) * load(samples, number * period + tap)
        store(bank.folded, tap, folded)
    for band in range(0, bank.bands, LANES):
        even = odd = splat(0)
        for tap in range(0, period, 2):
            even += bank.folded[tap] * load(bank.period_cosines, tap * decimated.size + band)
            odd += bank.folded[tap + 1] * load(bank.period_cosines, (tap + 1) * decimated.size + band)
        store(decimated, band, even + odd)

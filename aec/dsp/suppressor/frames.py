"""Short-time spectra with little delay, and their bands.

The analysis window is long, to resolve a voice's harmonics, but lopsided. The synthesis window
covers only its newest two hops, and those two hops are all the latency there is.
"""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aec.dsp.common.band_split import TREBLE_BANDS
from aec.dsp.common.fft import Fft, forward, inverse, power
from aec.dsp.common.ring import Ring, since
from aec.dsp.common.vectors import copy, fill, multiply
from aec.native import Indices, Samples, State, kernel, registers, shared
from aec.native.lanes import LANES, load, splat, store, total
from aec.native.registers import LEAST_WIDTH

MAX_RATE = 16000  # The highest rate that frames are made at.
SIZE, BINS = 512, 256
HOP_S, WINDOW_S = 0.005, 0.032
FRAME_S = 2 * HOP_S  # The network runs on every other hop.
LOW_BANDS = 44
BANDS = LOW_BANDS + TREBLE_BANDS  # The last are those of `treble`, and empty in these spectra.
# Even steps where harmonics can be told apart, then steps of 8 %, as the ear's bands widen.
CENTRES_HZ = np.concatenate([np.arange(1, 25) * 62.5, np.geomspace(1500, 7400, 21)[1:]])
NEIGHBOURS = 2  # On each side of a band.


def windows(rate: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The analysis window, of SIZE samples, and the synthesis window, of two hops."""
    hop, length = int(HOP_S * rate), int(WINDOW_S * rate)
    rise = np.sin(np.pi / 2 * (np.arange(length - hop) + 0.5) / (length - hop))
    product = np.sin(np.pi * (np.arange(2 * hop) + 0.5) / (2 * hop)) ** 2
    analysis = np.concatenate([np.zeros(SIZE - length), rise, np.sqrt(product[hop:])])
    return analysis, product / analysis[-2 * hop :]


def band_shares(rate: int) -> NDArray[np.float64]:
    """Triangles, (BINS, BANDS): each bin is shared between the two nearest bands."""
    frequencies = np.arange(BINS) * rate / SIZE
    return np.stack([np.interp(frequencies, CENTRES_HZ, band) for band in np.eye(BANDS, LOW_BANDS)], axis=1)


def band_means(rate: int) -> NDArray[np.float64]:
    """The same triangles, scaled to average over a band. A band above Nyquist is empty."""
    shares = band_shares(rate)
    return shares / np.maximum(shares.sum(axis=0), 1e-9)


@cache
def _tables(rate: int) -> tuple[Samples, Samples]:
    return shared(band_means(rate)), shared(band_shares(rate).T)


def _extents(weights: NDArray[Any], group: int) -> NDArray[np.int32]:
    """For each `group` of columns, the first row that has a weight, and the end of those rows."""
    covered = weights.reshape(len(weights), -1, group).max(axis=2).T > 0
    ends = np.maximum.accumulate([row.nonzero()[0].max(initial=0) + 1 for row in covered])
    firsts = [row.argmax() if row.any() else end for row, end in zip(covered, ends, strict=True)]
    return np.column_stack([firsts, ends]).astype(np.int32)


class Frames(State):
    hop: int
    fft: Fft
    analysis: Samples
    synthesis: Samples
    means: Samples  # [bin, band]
    shares: Samples  # [band, bin]
    bins_of: Indices  # The `_extents` in bins of each group of LEAST_WIDTH bands.
    bands_of: Indices  # The `_extents` in bands of each vector of bins.
    overlap: Samples
    scratch: Samples

    def __init__(self, rate: int) -> None:
        self.hop, self.fft = int(HOP_S * rate), Fft(SIZE)
        self.analysis, self.synthesis = (window.astype(np.float32) for window in windows(rate))
        self.means, self.shares = _tables(rate)
        self.bins_of = _extents(self.means.reshape(BINS, BANDS), LEAST_WIDTH)
        self.bands_of = _extents(self.shares.reshape(BANDS, BINS), LANES)
        self.overlap, self.scratch = np.zeros(self.hop, np.float32), np.zeros(BINS, np.float32)


@kernel
def analyse(frames: Frames, signal: Ring, rows: int, end: int, spectrum: Samples) -> float:
    """Transform the frame before `end`, summed over `rows`, and return its Nyquist bin."""
    multiply(frames.analysis, since(signal, 0, end - SIZE), spectrum)
    for row in range(1, rows):
        samples = since(signal, row, end - SIZE)
        for i in range(0, SIZE, LANES):
            store(spectrum, i, 0.7 * load(spectrum, i) + load(frames.analysis, i) * load(samples, i))
    return forward(frames.fft, spectrum, spectrum)


@kernel
def pool(frames: Frames, bins: Samples, bands: Samples) -> None:
    """Average values for each bin into values for each band."""
    for band in range(0, BANDS, registers.width()):
        extents = frames.bins_of[2 * band // LEAST_WIDTH :]
        a = b = c = d = registers.splat(0)
        for k in range(extents[0] & -4, extents[2 * registers.width() // LEAST_WIDTH - 1], 4):
            means = frames.means[k * BANDS + band :]
            a += bins[k] * registers.load(means, 0)
            b += bins[k + 1] * registers.load(means, BANDS)
            c += bins[k + 2] * registers.load(means, 2 * BANDS)
            d += bins[k + 3] * registers.load(means, 3 * BANDS)
        registers.store(bands, band, (a + b) + (c + d))


@kernel
def band_powers(frames: Frames, spectrum: Samples, bands: Samples) -> None:
    for k in range(0, BINS, LANES):
        store(frames.scratch, k, power(spectrum, BINS, k))
    pool(frames, frames.scratch, bands)


@kernel
def band_mean(bands: Samples) -> float:
    running = splat(0)
    for band in range(0, BANDS, LANES):
        running += load(bands, band)
    return total(running) / BANDS


@kernel
def neighbourhood_means(frames: Frames, bands: Samples, means: Samples) -> None:
    """Average each low band with its NEIGHBOURS. The treble's bands are too wide for that, and keep their values."""
    padded = frames.scratch
    copy(bands[:BANDS], padded[NEIGHBOURS:])
    for i in range(NEIGHBOURS):
        padded[i], padded[NEIGHBOURS + LOW_BANDS + i] = bands[0], bands[LOW_BANDS - 1]
    for band in range(0, BANDS, LANES):
        running = splat(0)
        for offset in range(2 * NEIGHBOURS + 1):
            running += load(padded, band + offset)
        store(means, band, running / (2 * NEIGHBOURS + 1))
    copy(bands[LOW_BANDS:BANDS], means[LOW_BANDS:])


@kernel
def spread(frames: Frames, bands: Samples, less: float, bins: Samples) -> None:
    """Interpolate values for each band into values for each bin, after subtracting `less`."""
    for k in range(0, BINS, LANES):
        extent, value = frames.bands_of[2 * k // LANES :], splat(0)
        for band in range(extent[0], extent[1]):
            value += (bands[band] - np.float32(less)) * load(frames.shares, band * BINS + k)
        store(bins, k, value)


@kernel
def synthesize(frames: Frames, spectrum: Samples, nyquist: float, out: Samples) -> None:
    """Add this frame to `out`, the hop that it completes. `spectrum` is overwritten."""
    hop = frames.hop
    inverse(frames.fft, spectrum, nyquist, spectrum)
    for n in range(hop):
        out[n] += frames.overlap[n] + frames.synthesis[n] * spectrum[SIZE - 2 * hop + n]
    for n in range(hop):
        frames.overlap[n] = frames.synthesis[hop + n] * spectrum[SIZE - hop + n]


@kernel
def synthesize_silence(frames: Frames, out: Samples) -> None:
    """As `synthesize` does for a spectrum of zeros."""
    for n in range(frames.hop):
        out[n] += frames.overlap[n]
    fill(frames.overlap, 0.0)

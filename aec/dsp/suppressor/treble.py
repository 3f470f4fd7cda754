"""Evidence above 8 kHz, where no filter runs: the power in each band, and how much of it the reference explains.

The echo's power is estimated by regressing the microphone's amplitude on the reference's. A voice
is unrelated to the reference, so it does not bias the slope.
"""

import math
from functools import cache

import numpy as np
from numpy.typing import NDArray

from aec.dsp.common.band_split import TREBLE_BANDS, TREBLE_EDGES_HZ
from aec.dsp.common.fft import Fft, forward, power
from aec.dsp.common.ring import Ring, put, since
from aec.dsp.common.vectors import TINY, copy, dot, fill, smooth
from aec.dsp.suppressor.frames import BINS, FRAME_S, MAX_RATE, SIZE, windows
from aec.native import Samples, State, kernel, shared
from aec.native.lanes import LANES, Lanes, above, load, maximum, splat, sqrt, store

WINDOW_S = 0.0106  # Two hops, and no more than SIZE at 48 kHz.
TOP_HZ = 20000
HISTORY_HOPS = 2100  # The longest delay that the settings allow.
DECAY_SHARE = 0.5  # The echo's power keeps this share from frame to frame, as a small room's treble does.
FAST_SMOOTHING, SLOW_SMOOTHING = FRAME_S / 0.15, FRAME_S / 2.0  # The newest frame's weight in the two regressions.
# The slow regression waits while the reference is under this share of its usual amplitude.
ACTIVE_AMPLITUDE_SHARE = 0.02


def window(rate: int) -> NDArray[np.float64]:
    """Scaled so that white noise has the same power in these bands as in those under 8 kHz."""
    hann = np.hanning(int(WINDOW_S * rate) + 2)[1:-1]
    scale = math.sqrt(np.sum(windows(MAX_RATE)[0] ** 2) * MAX_RATE / (np.sum(hann**2) * rate))
    return np.pad(scale * hann, (SIZE - len(hann), 0))


def band_means(rate: int) -> NDArray[np.float64]:
    """(TREBLE_BANDS, BINS). A band above Nyquist is empty."""
    band = np.searchsorted((*TREBLE_EDGES_HZ, TOP_HZ), np.arange(BINS) * rate / SIZE, "right") - 1
    inside = band == np.arange(TREBLE_BANDS)[:, None]
    return inside / np.maximum(inside.sum(axis=1, keepdims=True), 1)


@cache
def _tables(rate: int) -> tuple[Samples, Samples]:
    return shared(window(rate)), shared(band_means(rate))


class Regression(State):
    """A running regression of the microphone's amplitude y on the reference's, x."""

    means: Samples  # The means of x, y, xx, yy and xy, a vector each.
    slope: Samples
    fit: Samples  # The squared correlation.

    def __init__(self) -> None:
        self.means = np.zeros(5 * LANES, np.float32)
        self.slope = self.fit = np.zeros(LANES, np.float32)


class Treble(State):
    """Each power is one vector, of which the first TREBLE_BANDS lanes are used."""

    hops: int
    fft: Fft
    window: Samples
    means: Samples
    spectrum: Samples
    history: Ring  # The reference's powers, TREBLE_BANDS to a hop.
    mic: Samples
    last_mic: Samples
    ref: Samples  # The reference's power after its delay.
    early_ref: Samples  # The same before its delay.
    played: Samples  # The reference's power as it should reach the microphone, at unit gain.
    estimate: Samples
    fast: Regression
    slow: Regression

    def __init__(self, rate: int) -> None:
        self.fft, self.spectrum = Fft(SIZE), np.zeros(SIZE, np.float32)
        self.window, self.means = _tables(rate)
        self.history = Ring(HISTORY_HOPS * TREBLE_BANDS, LANES)
        self.mic = self.last_mic = self.ref = self.early_ref = np.zeros(LANES, np.float32)
        self.played = self.estimate = np.zeros(LANES, np.float32)
        self.fast, self.slow = Regression(), Regression()


@kernel
def measure_hop(t: Treble, signals: Ring, channels: int, end: int) -> None:
    """Measure the hop that ends at `end`. `signals` holds the microphone, then the reference's channels."""
    copy(t.mic, t.last_mic)
    fill(t.mic, 0.0)
    _add_powers(t, since(signals, 0, end - SIZE), t.mic)
    measure_ref_hop(t, signals, channels, end)


@kernel
def measure_ref_hop(t: Treble, signals: Ring, channels: int, end: int) -> None:
    fill(t.early_ref, 0.0)
    for channel in range(channels):
        _add_powers(t, since(signals, 1 + channel, end - SIZE), t.early_ref)
    put(t.history, 0, t.hops * TREBLE_BANDS, load(t.early_ref, 0))
    t.hops += 1


@kernel
def estimate_echo(t: Treble, delay_hops: int, least_delay_hops: int) -> None:
    """Call it once a frame. The echo's peak comes about a hop after `delay_hops`."""
    store(t.early_ref, 0, 0.5 * (_played(t, least_delay_hops) + _played(t, least_delay_hops + 1)))
    store(t.ref, 0, 0.5 * (_played(t, delay_hops) + _played(t, delay_hops + 1)))
    played = maximum((2 * load(t.ref, 0) + _played(t, delay_hops + 2)) / 3, DECAY_SHARE * load(t.played, 0))
    store(t.played, 0, played)
    x, y = sqrt(played), sqrt(0.5 * (load(t.mic, 0) + load(t.last_mic, 0)))
    _regress(t.fast, x, y, splat(FAST_SMOOTHING))
    _regress(t.slow, x, y, SLOW_SMOOTHING * above(x, ACTIVE_AMPLITUDE_SHARE * load(t.slow.means, 0)))
    store(t.estimate, 0, load(t.slow.slope, 0) * load(t.slow.slope, 0) * played)


@kernel
def _add_powers(t: Treble, samples: Samples, bands: Samples) -> None:
    for i in range(0, SIZE, LANES):
        store(t.spectrum, i, load(t.window, i) * load(samples, i))
    forward(t.fft, t.spectrum, t.spectrum)
    for k in range(0, BINS, LANES):
        store(t.spectrum, k, power(t.spectrum, BINS, k))
    for band in range(TREBLE_BANDS):
        bands[band] += dot(t.spectrum[:BINS], t.means[band * BINS :])


@kernel
def _played(t: Treble, hops_ago: int) -> Lanes:
    return load(since(t.history, 0, (t.hops - 1 - hops_ago) * TREBLE_BANDS), 0)


@kernel
def _regress(r: Regression, x: Lanes, y: Lanes, weight: Lanes) -> None:
    mean_x, mean_y = smooth(r.means, 0, x, weight), smooth(r.means, LANES, y, weight)
    xx, yy = smooth(r.means, 2 * LANES, x * x, weight), smooth(r.means, 3 * LANES, y * y, weight)
    covariance = maximum(smooth(r.means, 4 * LANES, x * y, weight) - mean_x * mean_y, 0)
    # A steady signal has next to no variance, so a little of its mean square is counted as such.
    slope = covariance / (xx - 0.99 * mean_x * mean_x + TINY)
    store(r.slope, 0, slope)
    store(r.fit, 0, slope * covariance / (yy - 0.99 * mean_y * mean_y + TINY))

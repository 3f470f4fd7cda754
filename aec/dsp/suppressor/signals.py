"""Running measures of the signals that the features compare: powers and coherences, in bands."""

import numpy as np

from aec.dsp.common.fft import cross, power
from aec.dsp.common.vectors import TINY, smooth
from aec.dsp.suppressor.frames import BANDS, BINS, FRAME_S, SIZE, Frames, pool
from aec.native import Samples, State, kernel
from aec.native.lanes import LANES, load, splat, store, total

# The newest frame's weight in each kind of running mean.
RECENT_SMOOTHING = FRAME_S / 0.03
RINGING_SMOOTHING = FRAME_S / 0.1
USUAL_SMOOTHING = FRAME_S / 2.0


class Signal(State):
    """One signal's spectrum, and its power in bands."""

    spectrum: Samples
    power: Samples
    recent: Samples  # The mean over about 30 ms.
    ringing: Samples  # The mean over about 100 ms.
    usual: Samples
    level: float  # The mean of `usual`.

    def __init__(self) -> None:
        self.spectrum = np.zeros(SIZE, np.float32)
        self.power = self.recent = self.ringing = self.usual = np.zeros(BANDS, np.float32)


class Coherence(State):
    """The coherence of the residual with another signal."""

    weight: float  # The newest frame's weight in the means.
    means: Samples  # By bin: the product's real and imaginary parts, and the two powers.
    magnitude: Samples  # Squared, 0 to 1.
    in_phase: Samples  # The real part of this frame's product.

    def __init__(self, memory_s: float) -> None:
        self.weight, self.means = FRAME_S / memory_s, np.zeros(4 * BINS, np.float32)
        self.magnitude = self.in_phase = np.zeros(BANDS, np.float32)


@kernel
def follow_power(signal: Signal, frames_so_far: int) -> None:
    level = splat(0)
    for band in range(0, BANDS, LANES):
        now = load(signal.power, band)
        smooth(signal.recent, band, now, RECENT_SMOOTHING)
        smooth(signal.ringing, band, now, RINGING_SMOOTHING)
        level += smooth(signal.usual, band, now, max(USUAL_SMOOTHING, 1 / frames_so_far))
    signal.level = total(level) / BANDS


@kernel
def correlate(c: Coherence, frames: Frames, residual: Samples, other: Samples) -> None:
    weight = c.weight
    for k in range(0, BINS, LANES):
        real, imag = cross(residual, other, BINS, k)
        real, imag = smooth(c.means, k, real, weight), smooth(c.means, BINS + k, imag, weight)
        ours = 1 / (smooth(c.means, 2 * BINS + k, power(residual, BINS, k), weight) + TINY)
        theirs = 1 / (smooth(c.means, 3 * BINS + k, power(other, BINS, k), weight) + TINY)
        store(frames.scratch, k, (real * ours) * (real * theirs) + (imag * ours) * (imag * theirs))
    pool(frames, frames.scratch, c.magnitude)


@kernel
def pool_in_phase(frames: Frames, residual: Samples, other: Samples, bands: Samples) -> None:
    """The real part of two spectra's product, by band."""
    for k in range(0, BINS, LANES):
        store(frames.scratch, k, cross(residual, other, BINS, k)[0])
    pool(frames, frames.scratch, bands)

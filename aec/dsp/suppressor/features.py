"""What the network sees in each band: ratios of powers and coherences, so no level matters.

Training takes its features from this same code. Any change here needs new weights.
"""

import math

import numpy as np

from aec.dsp.common.fft import cross, power
from aec.dsp.common.vectors import TINY, copy, fill, smooth
from aec.dsp.echo_status import EchoStatus
from aec.dsp.suppressor.frames import BANDS, BINS, HOP_S, SIZE, Frames, pool
from aec.native import Samples, State, kernel
from aec.native.lanes import LANES, Lanes, above, float_bits, load, maximum, minimum, splat, sqrt, store, total

FEATURES = 29
LIMIT = 3.0  # A ratio's feature is its decibels over 20, within this.
FLOOR = 1e-8  # Of the side's usual power, added to every power so that silence has a ratio too.

# The newest frame's weight in each kind of running mean.
SHORT = HOP_S / 0.025
COHERENT = HOP_S / 0.06
RINGING = HOP_S / 0.1
HOLD = HOP_S / 0.4
USUAL = HOP_S / 2.0

SETTLING_FRAMES = 10  # Until then the window and the means are still filling.
NOISE_FRAMES = 300  # The noise floor is the least power of the last one to two such spans.
LEAK_RISE, LEAK_FALL = 1.006, 0.98  # A frame. They make `leak` a low quantile, as the mixer's is.


class Signal(State):
    """One signal's spectrum, and its power in bands."""

    spectrum: Samples
    power: Samples
    recent: Samples  # Over SHORT.
    ringing: Samples  # Over RINGING.
    usual: Samples
    level: float  # The mean of `usual`.

    def __init__(self) -> None:
        self.spectrum = np.zeros(SIZE, np.float32)
        self.power = self.recent = self.ringing = self.usual = np.zeros(BANDS, np.float32)


class Coherence(State):
    """The coherence of the residual with another signal."""

    means: Samples  # By bin: the product's real and imaginary parts, and the two powers.
    magnitude: Samples  # Squared, 0 to 1.
    in_phase: Samples  # The real part of this frame's product.

    def __init__(self) -> None:
        self.means = np.zeros(4 * BINS, np.float32)
        self.magnitude = self.in_phase = np.zeros(BANDS, np.float32)


class Features(State):
    values: Samples  # [feature, band]
    residual: Signal
    mic: Signal
    estimate: Signal
    difference: Signal  # Between the estimates of the shadow filter and the main one.
    ref: Signal  # After the delay.
    early_ref: Signal  # Before it.
    with_estimate: Coherence
    with_ref: Coherence
    with_difference: Coherence
    held: Samples
    leak: Samples
    noise: Samples
    least: Samples
    scratch: Samples
    frames: int

    def __init__(self) -> None:
        self.values = np.zeros(FEATURES * BANDS, np.float32)
        self.residual, self.mic, self.estimate, self.difference, self.ref, self.early_ref = (Signal() for _ in range(6))
        self.with_estimate, self.with_ref, self.with_difference = (Coherence() for _ in range(3))
        self.held = np.zeros(BANDS, np.float32)
        self.leak = np.full(BANDS, 0.1, np.float32)
        self.noise = self.least = np.full(BANDS, 1 / TINY, np.float32)
        self.scratch = np.zeros(BINS, np.float32)


@kernel
def extract(f: Features, frames: Frames, echo: EchoStatus) -> None:
    """Fill `values` from the spectra."""
    f.frames += 1
    for signal in (f.residual, f.mic, f.estimate, f.difference, f.ref, f.early_ref):
        _measure(signal, frames, f.scratch, max(USUAL, 1 / f.frames))
    for coherence, other in ((f.with_estimate, f.estimate), (f.with_ref, f.ref), (f.with_difference, f.difference)):
        _correlate(coherence, frames, f.residual.spectrum, other.spectrum, f.scratch)
    _follow_noise(f)
    for band in range(0, BANDS, LANES):
        _mic_side(f, band)
        _ref_side(f, band)
    _call_state(f, echo)


@kernel
def _measure(signal: Signal, frames: Frames, scratch: Samples, usual_weight: float) -> None:
    for k in range(0, BINS, LANES):
        store(scratch, k, power(signal.spectrum, BINS, k))
    pool(frames, scratch, signal.power)
    level = splat(0)
    for band in range(0, BANDS, LANES):
        now = load(signal.power, band)
        smooth(signal.recent, band, now, SHORT)
        smooth(signal.ringing, band, now, RINGING)
        level += smooth(signal.usual, band, now, usual_weight)
    signal.level = total(level) / BANDS


@kernel
def _correlate(c: Coherence, frames: Frames, residual: Samples, other: Samples, scratch: Samples) -> None:
    for k in range(0, BINS, LANES):
        real, imag = cross(residual, other, BINS, k)
        real, imag = smooth(c.means, k, real, COHERENT), smooth(c.means, BINS + k, imag, COHERENT)
        ours = 1 / (smooth(c.means, 2 * BINS + k, power(residual, BINS, k), COHERENT) + TINY)
        theirs = 1 / (smooth(c.means, 3 * BINS + k, power(other, BINS, k), COHERENT) + TINY)
        store(scratch, k, (real * ours) * (real * theirs) + (imag * ours) * (imag * theirs))
    pool(frames, scratch, c.magnitude)
    for k in range(0, BINS, LANES):
        store(scratch, k, cross(residual, other, BINS, k)[0])
    pool(frames, scratch, c.in_phase)


@kernel
def _follow_noise(f: Features) -> None:
    if f.frames % NOISE_FRAMES == 0:
        copy(f.least, f.noise)
        fill(f.least, 1 / TINY)
    for band in range(0, BANDS, LANES):
        recent = load(f.residual.recent, band)
        settled = f.frames > SETTLING_FRAMES
        store(f.least, band, minimum(load(f.least, band), recent) if settled else recent)
        store(f.noise, band, minimum(load(f.noise, band), recent) if settled else recent)


@kernel
def _mic_side(f: Features, band: int) -> None:
    floor = FLOOR * f.mic.level + TINY
    residual, recent = load(f.residual.power, band) + floor, load(f.residual.recent, band) + floor
    estimate, ringing = load(f.estimate.power, band) + floor, load(f.estimate.ringing, band) + floor
    difference, noise = load(f.difference.power, band) + floor, load(f.noise, band) + floor
    leak = load(f.leak, band)
    step = LEAK_FALL + (LEAK_RISE - LEAK_FALL) * above(recent, leak * ringing)
    audible = above(load(f.estimate.recent, band), maximum(4 * noise, 0.05 * load(f.estimate.usual, band)))
    store(f.leak, band, minimum(leak * (1 + audible * (step - 1)), 3))
    everywhere = splat(0)  # Distortion spreads one band's echo over the others.
    for other in range(0, BANDS, LANES):
        everywhere += load(f.estimate.recent, other)
    values = (
        _ratio(residual, load(f.mic.power, band) + floor),
        _ratio(estimate, residual),
        _ratio(ringing, residual),
        _ratio(splat(total(everywhere) / BANDS + floor), residual),
        _ratio(difference, residual),
        _ratio(residual, noise),
        _ratio(residual, recent) * 3,
        _ratio(residual, load(f.residual.usual, band) + floor),
        _ratio(residual, splat(f.mic.level + floor)) + 1,
        _ratio(leak, splat(1)),
        load(f.with_estimate.in_phase, band) / (sqrt(residual) * sqrt(estimate)),
        load(f.with_difference.in_phase, band) / (sqrt(residual) * sqrt(difference)),
        2 * load(f.with_estimate.magnitude, band),
        2 * load(f.with_difference.magnitude, band),
    )
    for index in range(len(values)):
        store(f.values, index * BANDS + band, values[index])


@kernel
def _ref_side(f: Features, band: int) -> None:
    floor, mic_floor = FLOOR * f.early_ref.level + TINY, FLOOR * f.mic.level + TINY
    usual, early_usual = load(f.ref.usual, band) + floor, load(f.early_ref.usual, band) + floor
    early = load(f.early_ref.power, band) + floor
    held = maximum(load(f.held, band) * (1 - HOLD), early)
    store(f.held, band, held)
    unexplained = (load(f.residual.power, band) + mic_floor) / (load(f.mic.usual, band) + mic_floor)
    values = (
        _ratio((load(f.ref.power, band) + floor) / usual, unexplained),
        _ratio(load(f.ref.ringing, band) + floor, usual),
        _ratio(early, early_usual),
        _ratio(held, splat(f.early_ref.level + floor)),
        2 * load(f.with_ref.magnitude, band),
    )
    for index in range(len(values)):
        store(f.values, (14 + index) * BANDS + band, values[index])


@kernel
def _call_state(f: Features, echo: EchoStatus) -> None:
    """What the linear stage knows of the call, the same in every band."""
    values = (
        1.0 if echo.found else -1.0,
        min(echo.sound_s, 3.0) - 1.5,
        min(math.log10(max(echo.best_erle, 1.0)) / 2, LIMIT),
        1.0 if echo.misfits else 0.0,
        0.0 if echo.found else min(echo.search_score / 5, LIMIT),
        min(echo.search_score / 5, LIMIT) if echo.found else 0.0,
        1.0 if echo.unconfirmed else 0.0,
        2 * echo.upset,
        LIMIT * echo.gap,
        2 * echo.envelope_score,
    )
    for index in range(len(values)):
        fill(f.values[(19 + index) * BANDS : (20 + index) * BANDS], values[index])


@kernel
def _ratio(a: Lanes, b: Lanes) -> Lanes:
    """Decibels over 20. A float's bits, read as an integer, are its logarithm to within 0.3 dB."""
    octaves = float_bits(a / b) * 2.0**-23 - 127
    return minimum(maximum(octaves * (math.log10(2) / 2), -LIMIT), LIMIT)

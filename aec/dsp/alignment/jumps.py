"""Notices when the echo's delay jumps, as it does when a sound buffer slips.

The room has not changed, so the microphone now matches a shifted copy of the echo estimate. That
match is far sharper than one with the bare reference, and shows within a syllable.
"""

import math

import numpy as np

from aec.dsp.common.fft import Fft, cross, forward, hann, inverse
from aec.dsp.common.ring import Ring, since
from aec.dsp.common.vectors import TINY, copy, dot, fill
from aec.native import Samples, State, kernel
from aec.native.lanes import LANES, load, splat, sqrt, store, total, whole_vectors

LONGEST_S = 0.11  # Longer jumps are left to the delay search.
SHORTEST_S = 0.0002  # Shorter ones to the drift tracker.
SPAN_S = 0.2  # The most microphone that one look uses.
REACH_S = SPAN_S + LONGEST_S + 0.01
FADE_S = 0.002  # Without a fade, the two signals' edges would match each other.
MIN_OVERLAP_S = 0.024  # Two pitch periods.
PATIENCE_S = 0.5  # Of far-end sound, after which a misfit is taken for a changed room.
MISFIT = 0.25  # Suspicion starts when the microphone lacks this part of the estimate.
MIN_CREST = 7.0  # The correlation's peak over its RMS.
MAX_ERROR_RATIO = 0.6  # The shifted estimate must leave under this share of the unshifted one's error.
WHITENING_FLOOR = 0.01  # Bins under this share of the mean are not lifted to full size.
PLAIN_MISFIT, FAIR_MISFIT = 0.01, 0.2  # Shifts that leave less of the microphone need one look, or two.
LOOKS_IN_DOUBT = 4  # Any other needs this many.
OLD_PEAK_LEAD = 2.0  # The new peak must be this far over what is left of the old one.


class JumpDetector(State):
    suspect_blocks: int  # For how long the estimate has not fitted.
    onset: int
    looks: int
    candidate: float
    patience: int
    longest: int
    shortest: int
    span: int
    overlap: int
    block: int
    fft: Fft
    fade: Samples
    mic: Samples
    estimate: Samples

    def __init__(self, rate: int, block: int, enabled: bool) -> None:
        self.block, self.patience = block, round(PATIENCE_S * rate / block)
        self.longest, self.shortest = round(LONGEST_S * rate), round(SHORTEST_S * rate)
        self.span, self.overlap = round(SPAN_S * rate), round(MIN_OVERLAP_S * rate)
        self.fft = Fft(1 << (self.span + self.longest).bit_length() if enabled else 64)
        self.fade = hann(2 * whole_vectors(round(FADE_S * rate)))
        self.mic = self.estimate = np.zeros(self.fft.size, np.float32)


@kernel
def is_suspicious(jump: JumpDetector) -> bool:
    """While this holds, the main filter must keep what it knows."""
    return 0 < jump.suspect_blocks < jump.patience // 2


@kernel
def dismiss(jump: JumpDetector) -> None:
    """Drop any suspicion."""
    jump.suspect_blocks = 0


@kernel
def find_jump(jump: JumpDetector, missing: float, mic: Ring, estimate: Ring, end: int) -> float:
    """Return by how many samples the delay has grown, or 0. Call it after each block whose estimate is audible.

    `missing` is the share of the estimate that the microphone has lately lacked.
    """
    if missing < MISFIT * (0.5 if jump.suspect_blocks else 1.0):
        jump.suspect_blocks = 0
        return 0.0
    if jump.suspect_blocks == 0:
        jump.onset, jump.candidate = end - 2 * jump.block, 0.0
    jump.suspect_blocks += 1
    if jump.suspect_blocks > jump.patience:
        return 0.0
    start = max(jump.onset, end - jump.span)
    previous, jump.candidate = jump.candidate, _best_shift(jump, mic, estimate, start, end)
    misfit = _misfit(jump, mic, estimate, start, end) if jump.candidate != 0 else 1.0
    jump.looks = 0 if misfit >= 1 else jump.looks + 1 if abs(jump.candidate - previous) <= 1 else 1
    if jump.looks < (1 if misfit < PLAIN_MISFIT else 2 if misfit < FAIR_MISFIT else LOOKS_IN_DOUBT):
        return 0.0
    jump.suspect_blocks = 0
    return jump.candidate


@kernel
def _best_shift(jump: JumpDetector, mic: Ring, estimate: Ring, start: int, end: int) -> float:
    size, bins, correlation = jump.fft.size, jump.fft.bins, jump.mic
    _spectrum(jump, mic, start, end, jump.mic)
    _spectrum(jump, estimate, start - jump.longest, end, jump.estimate)
    level = math.sqrt(dot(jump.mic, jump.mic) / bins) * math.sqrt(dot(jump.estimate, jump.estimate) / bins) + TINY
    for k in range(0, bins, LANES):
        real, imag = cross(jump.mic, jump.estimate, bins, k)
        real, imag = real * (1 / level), imag * (1 / level)
        gain = 1 / (sqrt(real * real + imag * imag) + WHITENING_FLOOR)
        store(correlation, k, gain * real)
        store(correlation, bins + k, gain * imag)
    inverse(jump.fft, correlation, 0.0, correlation)
    shift, peak, old_peak = 0, 0.0, 0.0
    for lag in range(-jump.longest, jump.longest + 1):
        if abs(lag) < jump.shortest:
            old_peak = max(old_peak, correlation[lag & (size - 1)])
        elif correlation[lag & (size - 1)] > peak:
            shift, peak = lag, correlation[lag & (size - 1)]
    before, after = correlation[(shift - 1) & (size - 1)], correlation[(shift + 1) & (size - 1)]
    if peak <= max(
        before, after, OLD_PEAK_LEAD * old_peak, MIN_CREST * math.sqrt(dot(correlation, correlation) / size)
    ):
        return 0.0
    return shift + 0.5 * (after - before) / (2 * peak - before - after)


@kernel
def _spectrum(jump: JumpDetector, signal: Ring, start: int, end: int, spectrum: Samples) -> None:
    """Of the samples from `start` to `end`, faded in and out, at the end of a frame of zeros."""
    first, half = spectrum.size - (end - start), jump.fade.size // 2
    fill(spectrum[:first], 0.0)
    copy(since(signal, 0, start)[: end - start], spectrum[first:])
    for i in range(half):
        spectrum[first + i] *= jump.fade[i]
        spectrum[spectrum.size - 1 - i] *= jump.fade[i]
    forward(jump.fft, spectrum, spectrum)


@kernel
def _misfit(jump: JumpDetector, mic: Ring, estimate: Ring, start: int, end: int) -> float:
    """The share of the microphone that the shifted estimate leaves, or 1 if the shift is no clear gain."""
    shift = round(jump.candidate)
    count = end - start - max(-shift, 0)
    heard, unshifted, shifted = since(mic, 0, start), since(estimate, 0, start), since(estimate, 0, start - shift)
    plain = old = new = splat(0)
    for i in range(0, count - LANES + 1, LANES):
        sample = load(heard, i)
        old_error, new_error = sample - load(unshifted, i), sample - load(shifted, i)
        plain, old, new = plain + sample * sample, old + old_error * old_error, new + new_error * new_error
    if count < jump.overlap or total(new) >= MAX_ERROR_RATIO * total(old):
        return 1.0
    return total(new) / (total(plain) + TINY)

"""Finds the echo's delay, by a whitened cross-correlation at about 4 kHz.

Each frame of the microphone is set against every past frame of the reference, and the products
of their spectra accumulate. Whitening keeps only phases, so no level and no loud tone can win. A
lag counts as found when it stands clear of chance and of every lag outside its own reverberation,
which music's repeats and hum do not.
"""

import math

import numpy as np

from aec.dsp.common.fft import Fft, cross, forward, hann, inverse, power
from aec.dsp.common.resampling import hann_window, windowed_sinc
from aec.dsp.common.ring import Ring, since
from aec.dsp.common.vectors import TINY, copy, dot, fill, multiply
from aec.native import Samples, State, kernel
from aec.native.lanes import LANES, largest, load, magnitude, maximum, splat, sqrt, store, total, whole_vectors

SEARCH_RATE = 4000  # Small loudspeakers put most of their sound under 2 kHz.
CUTOFF = 0.9  # Of that rate's Nyquist frequency.
FRAME = 256
HOP = 64
BINS = FRAME // 2
MEMORY_S = 1.5  # Of far-end sound.
WHITENING_FLOOR = 0.01  # Bins weaker than this share of the frame's mean power are not lifted to full size.
CHANCE_SCORE = 6.5  # What unrelated voices reach, in standard deviations of independent frames.
MIN_MARGIN = 1.5  # Over the best rival lag.
RIVAL_BEFORE, RIVAL_AFTER = 1, 3  # Hops around the peak that belong to its own echo.
PAUSED, FASTEST, FAST, SLOW = 0, 1, 2, 8  # Frames between looks at the evidence.
OPENING_FRAMES = 6  # Both streams begin with an edge, and often a click, which would match each other.
MIN_LOOKS = 2  # That agree.


class DelayEstimate(State):
    """What the search has found so far."""

    delay_samples: int  # While one stands clear; otherwise -1.
    step_samples: int  # How finely it is known.
    score: float  # The best peak, in standard deviations of chance,
    margin: float  # and over its best rival.


class DelaySearch(State):
    estimate: DelayEstimate
    candidate: int
    looks: int
    factor: int
    offset: int
    channels: int
    lags: int  # In hops.
    time: int  # The end of the next frame.
    frames: int
    decay: float
    loudest: float
    lowpass: Samples
    window: Samples
    fft: Fft
    mic_frame: Samples
    ref_frame: Samples
    scratch: Samples
    ref_spectra: Samples
    ref_weights: Samples
    sums: Samples
    chance: Samples  # The variance that each row of `sums` would have without an echo.
    peaks: Samples

    def __init__(self, rate: int, offset: int, longest: int, channels: int) -> None:
        self.factor, self.offset, self.channels = round(rate / SEARCH_RATE), offset, channels
        self.lags = math.ceil(longest / (HOP * self.factor) + 0.5)
        self.decay = math.exp(-HOP * self.factor / rate / MEMORY_S)
        size = whole_vectors(8 * self.factor)
        distance = np.arange(size) - (size - 1) / 2
        self.lowpass = (windowed_sinc(distance, (size + 1) / 2, CUTOFF / self.factor, hann_window) / CUTOFF).astype(
            np.float32
        )
        self.fft, self.window = Fft(FRAME), hann(FRAME)
        self.mic_frame = self.ref_frame = self.scratch = np.zeros(FRAME, np.float32)
        self.ref_spectra = self.sums = np.zeros(self.lags * FRAME, np.float32)
        self.ref_weights = self.chance = self.peaks = np.zeros(self.lags, np.float32)
        self.estimate = DelayEstimate()
        self.estimate.delay_samples, self.estimate.step_samples = -1, self.factor


@kernel
def clear(search: DelaySearch) -> None:
    """Forget the evidence so far."""
    fill(search.sums, 0.0)
    fill(search.chance, 0.0)
    search.estimate.delay_samples, search.looks = -1, 0


@kernel
def start_at(search: DelaySearch, now: int) -> None:
    """Join a call that is under way."""
    search.time = now


@kernel
def update(search: DelaySearch, mic: Ring, ref: Ring, now: int, frames_a_look: int) -> None:
    """Take in the frames up to `now`. While PAUSED, only keep up with the reference."""
    while search.time <= now:
        slot = search.frames % search.lags
        _decimate(search, ref, search.channels, search.time - search.offset, search.ref_frame)
        level, energy = _whiten(search, search.ref_frame, search.ref_spectra[slot * FRAME :])
        # Louder frames count for more, so that speech soon outweighs the hiss before it.
        search.ref_weights[slot] = level**0.25 if energy > 1 else 0.0
        search.loudest = max(search.loudest * search.decay**0.02, search.ref_weights[slot])
        if frames_a_look != PAUSED:
            _decimate(search, mic, 1, search.time, search.mic_frame)
            if search.frames >= OPENING_FRAMES:
                _accumulate(search)
            if search.frames % frames_a_look == 0:
                _look(search)
        search.frames += 1
        search.time += HOP * search.factor


@kernel
def _decimate(search: DelaySearch, signal: Ring, channels: int, end: int, frame: Samples) -> None:
    """Slide one hop into `frame`. Channels are mixed unequally, so that opposite ones do not cancel."""
    copy(frame[HOP:], frame)
    for n in range(HOP):
        start = end - (HOP - 1 - n) * search.factor - search.lowpass.size
        sample = 0.0
        for channel in range(channels):
            sample = 0.7 * sample + dot(search.lowpass, since(signal, channel, start))
        frame[FRAME - HOP + n] = sample


@kernel
def _whiten(search: DelaySearch, frame: Samples, spectrum: Samples) -> tuple[float, float]:
    """Return the frame's mean power a bin before whitening, and its energy after."""
    multiply(search.window, frame, search.scratch)
    forward(search.fft, search.scratch, spectrum)
    level = dot(spectrum[:FRAME], spectrum) / BINS
    for k in range(0, BINS, LANES):
        gain = 1 / sqrt(power(spectrum, BINS, k) + (WHITENING_FLOOR * level + TINY))
        store(spectrum, k, gain * load(spectrum, k))
        store(spectrum, BINS + k, gain * load(spectrum, BINS + k))
    return level, dot(spectrum[:FRAME], spectrum)


@kernel
def _accumulate(search: DelaySearch) -> None:
    mic = search.scratch
    _whiten(search, search.mic_frame, mic)
    for lag in range(search.lags):
        slot = (search.frames - lag) % search.lags
        weight = search.ref_weights[slot]
        if weight == 0:
            continue
        decay = 1 - (1 - search.decay) * min(2 * weight / search.loudest, 1.0)  # A pause forgets little.
        ref, sums = search.ref_spectra[slot * FRAME :], search.sums[lag * FRAME :]
        energy = splat(0)
        for k in range(0, BINS, LANES):
            real, imag = cross(mic, ref, BINS, k)
            store(sums, k, decay * load(sums, k) + weight * real)
            store(sums, BINS + k, decay * load(sums, BINS + k) + weight * imag)
            energy += real * real + imag * imag
        search.chance[lag] = decay**2 * search.chance[lag] + weight**2 * total(energy) * 2 / FRAME**2


@kernel
def _look(search: DelaySearch) -> None:
    """Set `estimate` from the evidence so far."""
    best = 0
    for lag in range(search.lags):
        search.peaks[lag] = _correlate(search, lag) / math.sqrt(search.chance[lag] + TINY)
        if search.peaks[lag] > search.peaks[best]:
            best = lag
    rival = CHANCE_SCORE
    for lag in range(search.lags):
        if not best - RIVAL_BEFORE <= lag <= best + RIVAL_AFTER:
            rival = max(rival, search.peaks[lag])
    search.estimate.score, search.estimate.margin = search.peaks[best], search.peaks[best] / rival
    peak, delay = _correlate(search, best), 0
    for shift in range(-HOP // 2, HOP // 2):
        if abs(search.scratch[shift % FRAME]) == peak:
            delay = best * HOP + shift
    agrees = abs(delay - search.candidate) <= HOP // 2
    clear_peak = search.estimate.margin > MIN_MARGIN and delay >= -HOP // 8
    search.looks = (search.looks + 1 if agrees else 1) if clear_peak else 0
    search.candidate = delay
    search.estimate.delay_samples = search.offset + max(delay, 0) * search.factor if search.looks >= MIN_LOOKS else -1


@kernel
def _correlate(search: DelaySearch, lag: int) -> float:
    """Leave a row's correlation in `scratch`, and return its peak within half a hop of the row's lag."""
    inverse(search.fft, search.sums[lag * FRAME :], 0.0, search.scratch)
    peak = splat(0)
    for shift in range(-HOP // 2, HOP // 2, LANES):
        peak = maximum(peak, magnitude(load(search.scratch, shift % FRAME)))
    return largest(peak) + 0.0

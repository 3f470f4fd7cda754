"""Finds the delay of any echo in a signal, by a whitened cross-correlation at about 4 kHz.

The signal is what the filter leaves of the microphone, so a peak is echo that it is missing. The
search also looks outside the delays that can be cancelled, to tell why an echo is not.

Each frame of the signal is set against every frame of the reference, and the products
of their spectra accumulate. Whitening keeps only phases, so no level and no loud tone can win. A
lag counts as found when it stands clear of chance and of every lag outside its own reverberation
and one other echo's, which music's repeats and hum do not.
"""

import math

import numpy as np

from aec.dsp.common.fft import Fft, cross, forward, hann, inverse, power
from aec.dsp.common.resampling import hann_window, windowed_sinc
from aec.dsp.common.ring import Ring, since
from aec.dsp.common.vectors import TINY, copy, dot, fill, multiply, slide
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
OTHER_ECHO = 0.6  # A second peak may be another loudspeaker, and counts as a rival at this share of its height.
RIVAL_BEFORE, RIVAL_AFTER = 1, 3  # Hops around the peak that belong to its own echo.
PAUSED, FAST, SLOW = 0, 2, 8  # Frames between looks at the evidence.
OPENING_FRAMES = 6  # Both streams begin with an edge, and often a click, which would match each other.
MIN_LOOKS = 2  # That agree.
AHEAD_S, FARTHEST_S = 0.5, 3.0  # A wide search also takes in an echo this long before its reference, or after.
OUTER_PACE = 4  # There it uses one frame in so many.


class DelayEstimate(State):
    """What the search has found so far."""

    clear: bool  # A peak stands clear, and the rest describes it.
    reachable: bool  # It lies within the delays that can be cancelled.
    delay_samples: int
    step_samples: int  # How finely it is known.
    score: float  # The best peak, in standard deviations of chance,
    margin: float  # and over its best rival.
    coherence: float  # The peak against what a pure copy of the reference would give.


class DelaySearch(State):
    estimate: DelayEstimate
    candidate: int
    looks: int
    turn: int
    factor: int
    offset: int
    channels: int
    ahead: int  # Rows, a hop apart: those before lag 0,
    end: int  # up to the last reachable one,
    rows: int  # and all.
    wide: bool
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
    mic_spectra: Samples
    full: Samples  # The peak that each row would have for a pure copy.
    sums: Samples
    chance: Samples  # The variance that each row of `sums` would have without an echo.
    peaks: Samples

    def __init__(self, rate: int, offset: int, longest: int, channels: int, ref_may_be_late: bool) -> None:
        self.factor, self.offset, self.channels = round(rate / SEARCH_RATE), offset, channels
        hop = HOP * self.factor
        self.ahead = math.ceil(AHEAD_S * rate / hop) if ref_may_be_late else 0
        self.end = self.ahead + math.ceil(longest / hop + 0.5)
        self.rows = max(self.ahead + math.ceil((FARTHEST_S * rate - offset) / hop + 0.5), self.end)
        self.decay = math.exp(-HOP * self.factor / rate / MEMORY_S)
        size = whole_vectors(8 * self.factor)
        distance = np.arange(size) - (size - 1) / 2
        self.lowpass = (windowed_sinc(distance, (size + 1) / 2, CUTOFF / self.factor, hann_window) / CUTOFF).astype(
            np.float32
        )
        self.fft, self.window = Fft(FRAME), hann(FRAME)
        self.mic_frame = self.ref_frame = self.scratch = np.zeros(FRAME, np.float32)
        self.ref_spectra = self.sums = np.zeros(self.rows * FRAME, np.float32)
        self.mic_spectra = np.zeros((self.ahead + 1) * FRAME, np.float32)
        self.ref_weights = self.chance = self.full = self.peaks = np.zeros(self.rows, np.float32)
        self.estimate = DelayEstimate()
        self.estimate.step_samples = self.factor


@kernel
def clear(search: DelaySearch) -> None:
    """Forget the evidence so far."""
    for evidence in (search.sums, search.chance, search.full, search.peaks, search.mic_frame):
        fill(evidence, 0.0)
    search.estimate.clear, search.estimate.score, search.looks = False, 0.0, 0


@kernel
def start_at(search: DelaySearch, now: int) -> None:
    """Join a call that is under way."""
    search.time = now


@kernel
def update(search: DelaySearch, mic: Ring, ref: Ring, now: int, frames_a_look: int, wide: bool) -> bool:
    """Take in the frames up to `now`, and say whether `estimate` is new. While PAUSED, only keep up."""
    looked = False
    if wide != search.wide:
        _clear_outer_rows(search)
    search.wide = wide
    while search.time <= now:
        _decimate(search, mic, 1, search.time, search.mic_frame)
        search.loudest *= search.decay**0.02
        _take_ref(search, ref, 0)
        if frames_a_look != PAUSED:
            if search.frames >= OPENING_FRAMES:
                _accumulate(search)
            if search.frames % frames_a_look == 0:
                _look(search)
                looked = True
        search.frames += 1
        search.time += HOP * search.factor
    return looked


@kernel
def reread(search: DelaySearch, ref: Ring, count: int, shift: float) -> None:
    """The last `count` samples of the reference have changed, and every delay is `shift` longer."""
    hop = HOP * search.factor
    for frames_ago in range(min(count // hop, search.rows), 0, -1):
        _take_ref(search, ref, frames_ago)
    rows = round(shift / hop)
    if abs(shift - rows * hop) > search.factor / 2:
        clear(search)
    elif rows:
        slide(search.sums, rows * FRAME)
        for evidence in (search.chance, search.full, search.peaks):
            slide(evidence, rows)
        if not search.wide:
            _clear_outer_rows(search)
        search.candidate += rows * HOP
        search.estimate.delay_samples += rows * hop


@kernel
def _take_ref(search: DelaySearch, ref: Ring, frames_ago: int) -> None:
    slot, end = (search.frames - frames_ago) % search.rows, search.time - frames_ago * HOP * search.factor
    _decimate(search, ref, search.channels, end - search.offset, search.ref_frame)
    level, energy = _whiten(search, search.ref_frame, search.ref_spectra[slot * FRAME :])
    # Louder frames count for more, so that speech soon outweighs the hiss before it.
    search.ref_weights[slot] = level**0.25 if energy > 1 else 0.0
    search.loudest = max(search.loudest, search.ref_weights[slot])


@kernel
def _clear_outer_rows(search: DelaySearch) -> None:
    for first, end in ((0, search.ahead), (search.end, search.rows)):
        fill(search.sums[first * FRAME : end * FRAME], 0.0)
        for evidence in (search.chance, search.full, search.peaks):
            fill(evidence[first:end], 0.0)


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
    frame, slots = search.frames, search.ahead + 1
    _whiten(search, search.mic_frame, search.mic_spectra[frame % slots * FRAME :])
    first, end = (0, search.rows) if search.wide else (search.ahead, search.end)
    for row in range(first, end):
        lag = row - search.ahead
        slot = (frame - max(lag, 0)) % search.rows
        weight, pace = search.ref_weights[slot], OUTER_PACE if row >= search.end else 1
        if weight == 0 or (frame + row) % pace:
            continue
        decay = 1 - pace * (1 - search.decay) * min(2 * weight / search.loudest, 1.0)  # A pause forgets little.
        mic, ref = search.mic_spectra[(frame + min(lag, 0)) % slots * FRAME :], search.ref_spectra[slot * FRAME :]
        sums, energy = search.sums[row * FRAME :], splat(0)
        for k in range(0, BINS, LANES):
            real, imag = cross(mic, ref, BINS, k)
            store(sums, k, decay * load(sums, k) + weight * real)
            store(sums, BINS + k, decay * load(sums, BINS + k) + weight * imag)
            energy += real * real + imag * imag
        search.chance[row] = decay**2 * search.chance[row] + weight**2 * total(energy) * 2 / FRAME**2
        search.full[row] = decay * search.full[row] + weight * total(energy) * 2 / FRAME


@kernel
def _look(search: DelaySearch) -> None:
    """Set `estimate` from the evidence so far."""
    peaks, found = search.peaks, search.estimate
    search.turn += 1
    for row in range(search.rows):
        if search.chance[row] > 0 and (row < search.end or (search.turn + row) % OUTER_PACE == 0):
            peaks[row] = _correlate(search, row) / math.sqrt(search.chance[row] + TINY)
    best = _highest(peaks, -FRAME, -FRAME)
    second = _highest(peaks, best, -FRAME)
    rival = max(CHANCE_SCORE, peaks[_highest(peaks, best, second)], OTHER_ECHO * peaks[second])
    found.score, found.margin = peaks[best], peaks[best] / rival
    peak, delay = _correlate(search, best), 0
    for shift in range(-HOP // 2, HOP // 2):
        if abs(search.scratch[shift % FRAME]) == peak:
            delay = (best - search.ahead) * HOP + shift
    agrees = abs(delay - search.candidate) <= HOP // 2
    search.looks = (search.looks + 1 if agrees else 1) if found.margin > MIN_MARGIN else 0
    search.candidate, found.coherence = delay, peak / (search.full[best] + TINY)
    found.clear, found.reachable = search.looks >= MIN_LOOKS, delay >= -HOP // 8 and best < search.end
    found.delay_samples = search.offset + (max(delay, 0) if found.reachable else delay) * search.factor


@kernel
def _highest(peaks: Samples, echo: int, other_echo: int) -> int:
    """The row with the highest peak that belongs to neither of two echoes."""
    best, height = 0, -1.0
    for row in range(peaks.size):
        taken = -RIVAL_BEFORE <= row - echo <= RIVAL_AFTER or -RIVAL_BEFORE <= row - other_echo <= RIVAL_AFTER
        if peaks[row] > height and not taken:
            best, height = row, peaks[row]
    return best


@kernel
def _correlate(search: DelaySearch, row: int) -> float:
    """Leave a row's correlation in `scratch`, and return its peak within half a hop of the row's lag."""
    inverse(search.fft, search.sums[row * FRAME :], 0.0, search.scratch)
    peak = splat(0)
    for shift in range(-HOP // 2, HOP // 2, LANES):
        peak = maximum(peak, magnitude(load(search.scratch, shift % FRAME)))
    return largest(peak) + 0.0

"""Finds the delays at which a signal and the reference share a sound, by a whitened cross-correlation.

The signal is what the filter leaves of the microphone. A peak after the reference is echo that the filter is
missing, and a peak before it is a lead: the user's voice returning in the reference, or a reference that is late.
A call can have both, so each side has its own estimate.

Each frame of the signal is set against every frame of the reference, and the products of their spectra accumulate, in
one row for each hop of delay. A peak is clear when it stands over chance and over every delay on its side, apart from
its own reverberation and one other echo's. The peaks of hum or repeating music do not. The frames' onsets are
correlated too, and judged in the same way.
"""

import math

import numpy as np

from aec.dsp.alignment import onset_match
from aec.dsp.alignment.search_frames import BINS, FRAME, HOP, SEARCH_RATE, SearchFrames, analyse, take_hop
from aec.dsp.common.fft import cross, inverse
from aec.dsp.common.ring import Ring, wrap
from aec.dsp.common.vectors import TINY, fill, slide
from aec.native import Samples, State, kernel
from aec.native.lanes import LANES, largest, load, magnitude, maximum, splat, store, total

MEMORY_S = 1.5  # The correlations remember this much far-end sound.
CHANCE_SCORE = 6.5  # What unrelated voices reach, in standard deviations of independent frames.
CLEAR_PEAK_RATIO = 1.5  # A peak is clear at this many times the score of its best rival.
SECOND_PEAK_SHARE = 0.6  # A second peak may be another loudspeaker, and counts as a rival at this share of its height.
# A lead also shows at later lags, through its reflections. This share of its score counts as a rival to an echo.
MIRRORED_LEAD_SHARE = 0.25
PITCH_SCORE = 9.0  # While there are few frames, a lead's pitch can give later lags this score.
# An echo is a lead's rival at this share of its height, since a tone matches on both sides alike.
ECHO_AS_RIVAL_SHARE = 0.8
OWN_ROWS_BEFORE, OWN_ROWS_AFTER = 1, 3  # Hops around the peak that belong to its own echo.
PAUSED, FAST_LOOK_FRAMES, SLOW_LOOK_FRAMES = 0, 2, 8  # Frames between two looks at the scores.
OPENING_FRAMES = 6  # Both streams begin with an edge, and often a click, which would match each other.
LEAST_AGREEING_LOOKS = 2  # A peak counts once this many looks in a row agree on it.
LEAST_LEAD_SAMPLES = 4  # 1 ms. A peak that leads by less is an echo with no delay.
NEAR_LEAD_ROWS = 5  # Leads up to 80 ms are always searched.
LONGEST_LEAD_S, LONGEST_DELAY_S = 0.5, 3.0  # A wide search also takes in a lead this long, and an echo this late.
OUTER_STRIDE_FRAMES = 4  # Past the reachable delays, only one frame in this many is used.


class Peak(State):
    """The best peak on one side."""

    clear: bool
    delay_samples: int  # Negative for a lead, unless the search starts at a fixed delay.
    score: float  # In standard deviations of chance.
    coherence: float  # The peak's height, as a share of what a pure copy of the reference would give.
    lag: int  # In the search's own samples, from its first delay.
    looks: int  # How many looks in a row found the peak at this lag.


class DelaySearch(State):
    echo: Peak
    lead: Peak
    reachable: bool  # The echo lies within the delays that can be cancelled.
    onsets: onset_match.OnsetMatch
    onsets_match: bool  # The onsets show an echo, even if no peak stands clear.
    onset_delay_samples: int  # Where that echo begins.
    factor: int  # The decimation factor, down to SEARCH_RATE.

    mic: SearchFrames
    ref: SearchFrames
    turn: int
    offset: int
    channels: int
    ahead: int  # Each row holds one hop of delays. This many rows lie before lag 0.
    end: int  # The row after the last reachable delay.
    rows: int  # The number of rows.
    wide: bool
    time: int  # The end of the next frame.
    frames: int
    decay: float
    loudest: float
    scratch: Samples
    full: Samples  # The peak that each row would have for a pure copy.
    sums: Samples
    chance: Samples  # The variance that each row of `sums` would have without an echo.
    echo_peaks: Samples  # Each row's score. The row at lag 0 has a part on each side.
    lead_peaks: Samples

    def __init__(self, rate: int, offset: int, longest: int, channels: int, ref_may_be_late: bool) -> None:
        self.factor, self.offset, self.channels = round(rate / SEARCH_RATE), offset, channels
        hop = HOP * self.factor
        self.ahead = math.ceil(LONGEST_LEAD_S * rate / hop) if ref_may_be_late else 0
        self.end = self.ahead + math.ceil(longest / hop + 0.5)
        self.rows = max(self.ahead + math.ceil((LONGEST_DELAY_S * rate - offset) / hop + 0.5), self.end)
        self.decay = math.exp(-hop / rate / MEMORY_S)
        self.mic, self.ref = SearchFrames(rate, self.ahead + 1), SearchFrames(rate, self.rows)
        self.scratch, self.sums = np.zeros(FRAME, np.float32), np.zeros(self.rows * FRAME, np.float32)
        self.chance = self.full = self.echo_peaks = self.lead_peaks = np.zeros(self.rows, np.float32)
        self.echo, self.lead, self.onsets = Peak(), Peak(), onset_match.OnsetMatch(self.rows)


@kernel
def clear(search: DelaySearch) -> None:
    """Forget the evidence so far."""
    _clear_rows(search, 0, search.rows)
    search.onsets.score, search.onsets_match = 0.0, False
    for peak in (search.echo, search.lead):
        peak.clear, peak.score, peak.looks = False, 0.0, 0


@kernel
def start_at(search: DelaySearch, now: int) -> None:
    """Join a call that is under way."""
    search.time = now


@kernel
def update(search: DelaySearch, mic: Ring, ref: Ring, now: int, frames_a_look: int, wide: bool) -> bool:
    """Take in the frames up to `now`, and return whether the estimates are new.

    With `frames_a_look` at PAUSED, only the reference's history is kept up to date. `wide` adds the outer delays.
    """
    looked = False
    if wide != search.wide:
        _clear_outer_rows(search)
    search.wide = wide
    while search.time <= now:
        take_hop(search.mic, mic, 1, search.time)
        search.loudest *= search.decay**0.02
        _take_ref(search, ref, 0)
        if frames_a_look != PAUSED:
            analyse(search.mic, search.frames % (search.ahead + 1))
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
        slide(search.chance, rows)
        slide(search.full, rows)
        onset_match.slide_rows(search.onsets, rows)
        if not search.wide:
            _clear_outer_rows(search)
        fill(search.echo_peaks, 0.0)
        search.echo.lag += rows * HOP
        search.echo.delay_samples += rows * hop


@kernel
def _take_ref(search: DelaySearch, ref: Ring, frames_ago: int) -> None:
    slot, end = (search.frames - frames_ago) % search.rows, search.time - frames_ago * HOP * search.factor
    take_hop(search.ref, ref, search.channels, end - search.offset)
    analyse(search.ref, slot)
    search.loudest = max(search.loudest, search.ref.weights[slot])


@kernel
def _clear_outer_rows(search: DelaySearch) -> None:
    _clear_rows(search, 0, max(search.ahead - NEAR_LEAD_ROWS, 0))
    _clear_rows(search, search.end, search.rows)


@kernel
def _clear_rows(search: DelaySearch, first: int, end: int) -> None:
    fill(search.sums[first * FRAME : end * FRAME], 0.0)
    for evidence in (search.chance, search.full, search.echo_peaks, search.lead_peaks):
        fill(evidence[first:end], 0.0)
    onset_match.clear_rows(search.onsets, first, end)


@kernel
def _accumulate(search: DelaySearch) -> None:
    first, end = (0, search.rows) if search.wide else (max(search.ahead - NEAR_LEAD_ROWS, 0), search.end)
    newest_mic, newest_ref = search.frames % (search.ahead + 1), search.frames % search.rows
    for row in range(first, end):
        lag, is_outer = row - search.ahead, row >= search.end
        mic_slot, slot = wrap(newest_mic + min(lag, 0), search.ahead + 1), wrap(newest_ref - max(lag, 0), search.rows)
        weight, pace = search.ref.weights[slot], OUTER_STRIDE_FRAMES if is_outer else 1
        if weight == 0 or (is_outer and (search.frames + row) % OUTER_STRIDE_FRAMES):
            continue
        # A quiet reference makes the sums decay less.
        decay = 1 - pace * (1 - search.decay) * min(2 * weight / search.loudest, 1.0)
        mic, ref = search.mic.spectra[mic_slot * FRAME :], search.ref.spectra[slot * FRAME :]
        sums, energy = search.sums[row * FRAME :], splat(0)
        for k in range(0, BINS, LANES):
            real, imag = cross(mic, ref, BINS, k)
            store(sums, k, decay * load(sums, k) + weight * real)
            store(sums, BINS + k, decay * load(sums, BINS + k) + weight * imag)
            energy += real * real + imag * imag
        search.chance[row] = decay**2 * search.chance[row] + weight**2 * total(energy) * 2 / FRAME**2
        search.full[row] = decay * search.full[row] + weight * total(energy) * 2 / FRAME
        if search.ahead <= row < search.end:
            onset_match.accumulate(search.onsets, row, search.mic, mic_slot, search.ref, slot, decay)


@kernel
def _look(search: DelaySearch) -> None:
    """Set the estimates from the evidence so far."""
    echo, lead, zero = search.echo, search.lead, search.ahead
    search.turn += 1
    for row in range(search.rows):
        if search.chance[row] > 0 and (row < search.end or (search.turn + row) % OUTER_STRIDE_FRAMES == 0):
            deviation = math.sqrt(search.chance[row] + TINY)
            if row <= zero and zero:
                search.lead_peaks[row] = _correlate(search, row, True) / deviation
            if row >= zero:
                search.echo_peaks[row] = _correlate(search, row, False) / deviation
    echo_row = zero + _highest(search.echo_peaks[zero:], -FRAME, -FRAME)
    lead_row = _highest(search.lead_peaks[: zero + 1], -FRAME, -FRAME)
    lead_score = search.lead_peaks[lead_row]
    mirrored = max(MIRRORED_LEAD_SHARE * lead_score, PITCH_SCORE * (lead_score > search.echo_peaks[echo_row]))
    rival = _rival(search.echo_peaks, echo_row)
    _describe(search, echo, echo_row, False, max(rival, mirrored))
    _describe(
        search, lead, lead_row, True, max(rival, _rival(search.lead_peaks, lead_row), ECHO_AS_RIVAL_SHARE * echo.score)
    )
    search.reachable = echo_row < search.end
    _match_onsets(search)


@kernel
def _rival(peaks: Samples, row: int) -> float:
    """The score that the peak in this row must stand clear of, on its own side."""
    second = _highest(peaks, row, -FRAME)
    return max(CHANCE_SCORE, peaks[_highest(peaks, row, second)], SECOND_PEAK_SHARE * peaks[second])


@kernel
def _describe(search: DelaySearch, peak: Peak, row: int, leads: bool, rival: float) -> None:
    peaks = search.lead_peaks if leads else search.echo_peaks
    height = _correlate(search, row, leads)
    lag = _lag_of(search, row, height)
    agrees = abs(lag - peak.lag) <= HOP // 2
    peak.looks = peak.looks * agrees + 1 if peaks[row] > CLEAR_PEAK_RATIO * rival else 0
    peak.clear, peak.score, peak.coherence = (
        peak.looks >= LEAST_AGREEING_LOOKS,
        peaks[row],
        height / (search.full[row] + TINY),
    )
    peak.lag, peak.delay_samples = lag, search.offset + (lag if leads else max(lag, 0)) * search.factor


@kernel
def _match_onsets(search: DelaySearch) -> None:
    """Match the onsets, and find the delay of their echo.

    Onsets are exact only to a hop or two. So the delay is that of the waveform's peak in their row, or in the row
    before.
    """
    best = onset_match.look(search.onsets, search.ahead, search.end)
    is_clear = search.onsets.score > CLEAR_PEAK_RATIO * _rival(search.onsets.scores, best)
    search.onsets_match = is_clear and search.onsets.is_steady and not search.lead.looks
    earlier = max(best - 1, search.ahead)
    row = earlier if search.echo_peaks[earlier] > SECOND_PEAK_SHARE * search.echo_peaks[best] else best
    lag = _lag_of(search, row, _correlate(search, row, False))
    search.onset_delay_samples = search.offset + max(lag, 0) * search.factor


@kernel
def _highest(peaks: Samples, echo: int, other_echo: int) -> int:
    """The row with the highest peak that belongs to neither of two echoes."""
    best, height = 0, -1.0
    for row in range(peaks.size):
        taken = (
            -OWN_ROWS_BEFORE <= row - echo <= OWN_ROWS_AFTER or -OWN_ROWS_BEFORE <= row - other_echo <= OWN_ROWS_AFTER
        )
        if peaks[row] > height and not taken:
            best, height = row, peaks[row]
    return best


@kernel
def _correlate(search: DelaySearch, row: int, leads: bool) -> float:
    """Leave a row's correlation in `scratch`, and return its peak on one side, within half a hop of the row's lag."""
    inverse(search.ref.fft, search.sums[row * FRAME :], 0.0, search.scratch)
    if row == search.ahead:
        for shift in range(-HOP // 2, HOP // 2):
            search.scratch[shift % FRAME] *= (shift < -LEAST_LEAD_SAMPLES) == leads
    peak = splat(0)
    for shift in range(-HOP // 2, HOP // 2, LANES):
        peak = maximum(peak, magnitude(load(search.scratch, shift % FRAME)))
    return largest(peak) + 0.0


@kernel
def _lag_of(search: DelaySearch, row: int, height: float) -> int:
    """The lag of the peak that `_correlate` has just found."""
    found = 0
    for shift in range(-HOP // 2, HOP // 2):
        if abs(search.scratch[shift % FRAME]) == height:
            found = shift
    return (row - search.ahead) * HOP + found

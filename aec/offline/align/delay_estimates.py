"""Measures the delay of the echo, and of the user's returning voice, all along a pair of recordings.

Each few seconds of the microphone are sought in the reference for many seconds either side of the last delay.
Wherever that finds nothing lasting, the rest of the reference is searched by its onsets. A sound that comes twice
gives a window several delays, and the run with the most evidence for the fewest gaps is kept.
"""

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from aec.offline.align.correlation import NARROW_LAGS, OWN_LAGS, WIDE_LAGS, WINDOW, DelayEstimate, estimates_at
from aec.offline.align.delay_paths import MAX_DRIFT
from aec.offline.align.direction import SIGNIFICANT_SCORE, Peaks, sort_peaks
from aec.offline.align.onset_search import CHUNK_FRAMES, candidate_delays
from aec.offline.align.traces import FRAME_RATE, RATE, Trace

SHORT_RECORDING_S = 120  # In a shorter recording the windows overlap, to give enough estimates.
LEAST_GAP_S = 1.0  # A jump of the delay by this much means that a recorder lost a stretch.
LEAST_RUN_S = 6.0  # A phrase that merely comes twice seldom holds one delay this long.
LEAST_HOLE_S = 10.0  # A shorter stretch between two equal delays is a pause.
FOLLOWED_PAST_ECHO_S = 30.0  # A delay that the onsets gave is followed this far past its last echo.
EXPLAINED_SCORE_SHARE = 0.75  # A window that has an estimate with this share of a new one's score is explained already.
# A second of echo is worth no evidence at the first score, and one second's at the other.
CHANCE_SCORE, PLAIN_SCORE = 3.0, 10.0
# The seconds of evidence that it takes to believe in a gap, and in a reference that starts over.
GAP_COST_S, REWIND_COST_S = 4.5, 9.0

# A run of windows with no lasting estimate, and the estimate on either side of it.
Hole = tuple[range, DelayEstimate | None, DelayEstimate | None]


def estimate_delays(mic_trace: Trace, ref_trace: Trace, offset_s: float, advance: Callable[[float], None]) -> Peaks:
    """The search starts around `offset_s`. `advance` is told the seconds covered by each step."""
    search = _Search(mic_trace, ref_trace, advance)
    search.track(offset_s)
    for hole in list(search.holes()):
        search.fill(hole, offset_s)
    search.follow_offset(offset_s)
    peaks = sort_peaks([one for window in search.found.values() for one in window], mic_trace, ref_trace)
    echo, voice = (
        sorted(_likeliest_run({start: [one for one in own if one in kind] for start, own in search.found.items()}))
        for kind in (set(peaks.echo), set(peaks.voice))
    )
    return peaks._replace(echo=echo, voice=voice)


class _Search:
    def __init__(self, mic_trace: Trace, ref_trace: Trace, advance: Callable[[float], None]) -> None:
        self._mic_trace, self._ref_trace, self._advance = mic_trace, ref_trace, advance
        length = int(mic_trace.seconds * RATE)
        hop = WINDOW // 2 if length < SHORT_RECORDING_S * RATE else WINDOW
        self._starts = range(0, max(length - WINDOW + hop, 1), hop)
        self.found: dict[int, list[DelayEstimate]] = {start: [] for start in self._starts}

    def track(self, centre_s: float) -> None:
        last = None
        for start in self._starts:
            if estimates := estimates_at(self._mic_trace, self._ref_trace, start, centre_s, WIDE_LAGS):
                if last and _agree(last.delay_s, estimates[0].delay_s):
                    centre_s = estimates[0].delay_s
                last, self.found[start] = estimates[0], estimates
            self._advance(self._starts.step / RATE)

    def follow_offset(self, offset_s: float) -> None:
        """Follow a delay near the expected one, which is the likeliest, even where a repeated sound matched better."""
        sure = ((start, one) for start, own in self.found.items() for one in own if one.score >= SIGNIFICANT_SCORE)
        if near := next(
            ((start, one) for start, one in sure if abs(one.delay_s - offset_s) < NARROW_LAGS / RATE / 2), None
        ):
            starts, (start, estimate) = self._starts, near
            self._follow(range(start, starts.stop, starts.step), estimate.delay_s)
            self._follow(range(start, -1, -starts.step), estimate.delay_s)

    def holes(self) -> Iterator[Hole]:
        """The stretches between lasting runs of estimates. A run that goes back in the reference is not trusted."""
        tracked = {start: found[0] for start, found in self.found.items() if found}
        runs: list[list[int]] = []
        for start, estimate in tracked.items():
            if not runs or not _agree(tracked[runs[-1][-1]].delay_s, estimate.delay_s):
                runs.append([])
            runs[-1].append(start)
        anchors, step = [-self._starts.step], self._starts.step
        for run in runs:
            goes_back = len(anchors) > 1 and _played_s(tracked[run[0]]) < _played_s(tracked[anchors[-1]]) - LEAST_GAP_S
            if len(run) > 2 and run[-1] - run[0] >= LEAST_RUN_S * RATE and not goes_back:
                anchors += run
        for first, end in pairwise([*anchors, self._starts[-1] + step]):
            before, after = tracked.get(first), tracked.get(end)
            is_pause = before and after and _agree(before.delay_s, after.delay_s) and end - first < LEAST_HOLE_S * RATE
            if not is_pause and (windows := range(first + step, end, step)):
                yield windows, before, after

    def fill(self, hole: Hole, offset_s: float) -> None:
        """Search for a hole's sound.

        Both recordings run forward, so it lies between its neighbours' in the reference.
        """
        windows, before, after = hole
        if after and not (before and _agree(before.delay_s, after.delay_s)):
            self._follow(windows[::-1], after.delay_s)
        span_s = _played_s(before) if before else 0.0, _played_s(after) if after else self._ref_trace.seconds
        near_s = next((one.delay_s for one in (before, after) if one), offset_s)
        chunks = windows[:: 2 if windows.step < WINDOW else round(CHUNK_FRAMES / FRAME_RATE * RATE / WINDOW)]
        delays = candidate_delays(self._mic_trace, self._ref_trace, [start / RATE for start in chunks], *span_s, near_s)
        for first, candidates in zip(chunks, delays, strict=True):
            for start, delay_s in ((s, d) for d in candidates for s in (first, first + WINDOW) if s in windows):
                if self._is_new_evidence(start, delay_s):
                    self._follow(range(start, windows.stop, windows.step), delay_s)
                    self._follow(range(start - windows.step, windows.start - 1, -windows.step), delay_s)
            self._advance(0.0)

    def _is_new_evidence(self, start: int, delay_s: float) -> bool:
        """Whether the waveform confirms this delay, and no known estimate explains the window as well."""
        known = self.found[start]
        if any(_agree(one.delay_s, delay_s) for one in known):
            return False
        estimates = estimates_at(self._mic_trace, self._ref_trace, start, delay_s, NARROW_LAGS)
        if not (estimate := next((one for one in estimates if _agree(one.delay_s, delay_s)), None)):
            return False
        return all(one.score < EXPLAINED_SCORE_SHARE * estimate.score or self._goes_back(start, one) for one in known)

    def _goes_back(self, start: int, estimate: DelayEstimate) -> bool:
        earlier = range(
            start - self._starts.step, max(start - int(FOLLOWED_PAST_ECHO_S * RATE), -1), -self._starts.step
        )
        return any(_played_s(one) > _played_s(estimate) + LEAST_GAP_S for at in earlier for one in self.found[at][:1])

    def _follow(self, windows: range, delay_s: float) -> None:
        last = windows.start
        for start in windows:
            if abs(start - last) > FOLLOWED_PAST_ECHO_S * RATE:
                return
            known = self.found[start]
            if not any(abs(one.delay_s - delay_s) < LEAST_GAP_S / 2 for one in known):
                known += estimates_at(self._mic_trace, self._ref_trace, start, delay_s, NARROW_LAGS)
            if estimate := next((one for one in known if _agree(one.delay_s, delay_s)), None):
                last, delay_s = start, estimate.delay_s


def _agree(one_s: float, other_s: float) -> bool:
    return abs(one_s - other_s) < OWN_LAGS / RATE


def _played_s(estimate: DelayEstimate) -> float:
    return estimate.time_s - estimate.delay_s


def _likeliest_run(found: dict[int, list[DelayEstimate]]) -> list[DelayEstimate]:
    """Choose at most one estimate for each window, by the Viterbi algorithm."""
    estimates = [one for window in found.values() for one in window]
    if not estimates:
        return []
    starts = np.array([start for start, window in found.items() for _ in window])
    times, delays, scores = np.transpose([one[:3] for one in estimates])
    worth = np.log(scores / CHANCE_SCORE) / np.log(PLAIN_SCORE / CHANCE_SCORE)
    # The time that a run's first estimate stands for. The others have the time since the last.
    first_s = WINDOW / RATE / 2
    totals, previous = first_s * worth, np.full(len(times), -1)
    for n, count in enumerate(np.searchsorted(starts, starts)):
        steps, apart_s = delays[n] - delays[:count], np.maximum(times[n] - times[:count], 0.01)
        is_gap = abs(steps) > LEAST_GAP_S + MAX_DRIFT * apart_s
        cost = np.where(steps > apart_s + LEAST_GAP_S, REWIND_COST_S, GAP_COST_S)
        gains = np.where(
            is_gap, np.minimum(apart_s, first_s) * worth[n] - cost, np.minimum(apart_s, 2 * first_s) * worth[n]
        )
        if count and (offers := totals[:count] + gains).max() > totals[n]:
            totals[n], previous[n] = offers.max(), offers.argmax()
    run = [int(totals.argmax())]
    while previous[run[-1]] >= 0:
        run.append(previous[run[-1]])
    # The run may have skipped a faint window. Such estimates are put back, since they still measure the drift.
    run.reverse()
    nearest = np.array(run)[np.searchsorted((starts[run][1:] + starts[run][:-1]) / 2, starts)]
    fitting = np.flatnonzero(abs(delays - delays[nearest]) < LEAST_GAP_S)
    return list({starts[n]: estimates[n] for n in (*fitting, *run)}.values())

"""Where the microphone's sound lies against the reference: its offset, its lasting drift, and either side's gaps."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from aec.offline.align.correlation import DelayEstimate
from aec.offline.align.delay_estimates import LEAST_GAP_S, estimate_delays
from aec.offline.align.delay_paths import AGREEMENT_S, MAX_DRIFT
from aec.offline.align.direction import SIGNIFICANT_SCORE
from aec.offline.align.onset_search import change_s
from aec.offline.align.traces import Trace

SAME_PEAK_S = 0.00025  # Estimates this close to one line have the same peak.
CONFIRMING_WITHIN_S = 20.0  # A faint estimate counts only if another within this time agrees.
OWN_PHRASE_S = 1.0  # Estimates further apart rest on different sounds.
NEIGHBOURS = 4  # Each estimate is set against this many on either side.
DRIFT_SPAN_ESTIMATES = 12  # The drift is taken to be steady over this many estimates on either side.
MIN_DRIFT = 3e-6  # A smaller drift cannot be told from none.
MIN_SLOPES = 3
LEAST_LOCATED_S = 0.1  # For a change of delay this large, the onsets are used to find when it happened.

Curve = NDArray[np.floating[Any]]
Span = tuple[float, float]  # A start and an end, in seconds.


@dataclass(frozen=True, eq=False)
class Alignment:
    """A delay against the microphone's time, split into a smooth part and steps."""

    times_s: Curve
    delays_s: Curve
    drifted_s: Curve  # The share of each delay that drift has added since time 0.
    slopes: Curve
    changes_s: Curve  # When each delay gives way to the next.
    gaps_s: list[tuple[float, float]]  # The stretches that the reference lost.
    score: float  # The best estimate's score.

    def delay_s(self, time_s: float) -> float:
        """The delay at this time: the nearest estimate's, plus the drift since."""
        nearest = np.searchsorted(self.changes_s, time_s)
        return float(self.delays_s[nearest] + self.slopes[nearest] * (time_s - self.times_s[nearest]))

    def reversed(self) -> "Alignment":
        """The same, with the microphone and the reference exchanged."""
        changes_s = np.maximum.accumulate(self.changes_s - (self.delays_s[:-1] + self.delays_s[1:]) / 2)
        times_s = np.maximum.accumulate(self.times_s - self.delays_s)
        return Alignment(times_s, -self.delays_s, -self.drifted_s, -self.slopes, changes_s, [], self.score)

    def is_in_gap(self, time_s: float) -> bool:
        return any(start_s <= time_s < end_s for start_s, end_s in self.gaps_s)

    def missing_reference_s(self, mic_s: float, ref_s: float) -> list[tuple[float, float]]:
        """The stretches of a microphone of this length that have no reference."""
        spans = [(0.0, self.delay_s(0.0)), *self.gaps_s, (ref_s + self.delay_s(mic_s), mic_s)]
        return [(start_s, end_s) for start_s, end_s in spans if start_s < end_s]

    def drifted(self, times_s: Curve) -> Curve:
        before, after = np.minimum(times_s - self.times_s[0], 0), np.maximum(times_s - self.times_s[-1], 0)
        return np.interp(times_s, self.times_s, self.drifted_s) + before * self.slopes[0] + after * self.slopes[-1]


def steady_alignment(delay_s: float) -> Alignment:
    return Alignment(np.zeros(1), np.array([delay_s]), np.zeros(1), np.zeros(1), np.zeros(0), [], 0.0)


class Alignments(NamedTuple):
    """Each is None where there is no clear trace of it."""

    echo: Alignment | None
    voice: Alignment | None  # The alignment of the user's voice, where the reference holds it too.
    echo_is_copy: bool


def align(
    mic_trace: Trace, ref_trace: Trace, offset_s: float = 0.0, advance: Callable[[float], None] = lambda seconds: None
) -> Alignments:
    peaks = estimate_delays(mic_trace, ref_trace, offset_s, advance)
    echo, voice = (_fitted(_confirmed(estimates), mic_trace, ref_trace) for estimates in (peaks.echo, peaks.voice))
    return Alignments(echo, voice, peaks.echo_is_copy)


def align_after(
    voice: Alignment, mic_trace: Trace, far_end: Trace, advance: Callable[[float], None]
) -> Alignment | None:
    """Align the echo again, once this voice has been taken out of the reference.

    What is left of the voice is ignored.
    """
    echo = estimate_delays(mic_trace, far_end, float(np.median(voice.delays_s)), advance).echo
    later = [one for one in echo if one.delay_s - voice.delay_s(one.time_s) > AGREEMENT_S / 2]
    return _fitted(_confirmed(later), mic_trace, far_end)


def _fitted(estimates: list[DelayEstimate], mic_trace: Trace, ref_trace: Trace) -> Alignment | None:
    if not estimates:
        return None
    times, delays, scores = np.transpose([one[:3] for one in estimates])
    slopes = _slopes(times, delays)
    drifted = np.cumsum(np.diff(times, prepend=0) * (slopes + np.append(slopes[0], slopes[:-1])) / 2)
    changes, gaps, steps = (times[:-1] + times[1:]) / 2, [], np.diff(delays - drifted)
    for n in np.flatnonzero(abs(steps) > LEAST_LOCATED_S):
        start_s = change_s(mic_trace, ref_trace, times[n], times[n + 1], delays[n], delays[n + 1])
        end_s = min(start_s + max(steps[n], 0.0), times[n + 1])
        changes[n] = (start_s + end_s) / 2
        if end_s - start_s >= LEAST_GAP_S:
            gaps.append((start_s, end_s))
    return Alignment(times, delays, drifted, slopes, changes, gaps, float(scores.max()))


def _confirmed(estimates: list[DelayEstimate]) -> list[DelayEstimate]:
    def is_confirmed(index: int, one: DelayEstimate) -> bool:
        others = estimates[max(index - NEIGHBOURS, 0) : index] + estimates[index + 1 : index + 1 + NEIGHBOURS]
        # Beside a gap, one phrase that two windows share is too little to say where it ends.
        least_s = OWN_PHRASE_S * any(abs(one.delay_s - other.delay_s) > LEAST_GAP_S for other in others)
        return any(
            abs(one.delay_s - other.delay_s) < AGREEMENT_S + MAX_DRIFT * abs(one.time_s - other.time_s)
            for other in others
            if one.score >= SIGNIFICANT_SCORE or abs(one.time_s - other.time_s) < CONFIRMING_WITHIN_S
            if abs(one.time_s - other.time_s) >= least_s
        )

    confirmed = [one for index, one in enumerate(estimates) if is_confirmed(index, one)]
    return confirmed or [one for one in estimates if one.score == max(s.score for s in estimates) >= SIGNIFICANT_SCORE]


def _slopes(times: Curve, delays: Curve) -> Curve:
    """The drift at each estimate: a running median of slopes between neighbours, which jumps do not move."""
    pairs = np.full((len(times), NEIGHBOURS), np.nan)
    for step in range(1, min(NEIGHBOURS + 1, len(times))):
        apart = times[step:] - times[:-step]
        slope = (delays[step:] - delays[:-step]) / np.maximum(apart, 1)
        pairs[step // 2 :][: len(slope), step - 1] = np.where((apart > 1) & (abs(slope) < MAX_DRIFT), slope, np.nan)
    slopes = np.zeros(len(times))
    for index in range(len(times)):
        near = pairs[max(index - DRIFT_SPAN_ESTIMATES, 0) : index + DRIFT_SPAN_ESTIMATES + 1]
        near = near[np.isfinite(near)]
        if len(near) >= MIN_SLOPES:
            slope = np.median(near)
            # A moving microphone gives slopes that disagree.
            uncertainty = 2 * np.median(abs(near - slope)) / np.sqrt(len(near))
            if abs(slope) > max(MIN_DRIFT, 3 * uncertainty):
                around = slice(max(index - DRIFT_SPAN_ESTIMATES, 0), index + DRIFT_SPAN_ESTIMATES + 1)
                slopes[index] = _refined(slope, times[around], delays[around])
    return slopes


def _refined(slope: float, times: Curve, delays: Curve) -> float:
    """The least-squares slope over all pairs of estimates that agree with `slope`. Far pairs make it precise."""
    apart = times[:, None] - times
    misfit = delays[:, None] - delays - slope * apart
    agree = abs(misfit) < SAME_PEAK_S
    return float(slope + np.sum(apart * misfit, where=agree) / (np.sum(apart**2, where=agree) + 1))

"""Measures the echo's delay all along a pair of recordings.

Each few seconds of the microphone are cross-correlated with the reference for many seconds either side of the last
delay. Wherever that finds nothing lasting, the rest of the reference is searched by its onsets.
"""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from aec.media.streams import Block
from aec.offline.onset_match import CHUNK, candidate_delays
from aec.offline.traces import FRAME, FRAME_RATE, RATE, Trace

WINDOW = 4 * RATE  # 300 ppm of drift smears a longer one.
WIDE, NARROW = 13 * RATE, RATE  # Lags either side: for an echo that may have moved, and for one whose place is known.
SHORT_S = 120  # In a shorter recording the windows overlap, to give enough estimates.
MIN_SCORE = 5.5  # In standard deviations of chance. Unrelated voices seldom reach it, and faint echoes do.
SURE_SCORE = 9.0  # Chance does not reach this.
MIN_LEAD = 1.3  # Over the best rival nearby. Hum and held notes have rivals as high as their peak.
OWN, NEARBY = RATE // 10, RATE // 2  # Lags around a peak: its own reverberation, and its rivals.
EXPECTED, EXPECTED_BONUS = RATE // 2, 1.3  # Where music repeats, lags near the last one win.
DIRECT, TAIL = RATE // 500, RATE // 25  # Early reflections arrive 2 to 40 ms after the peak.
LASTING_S = 6.0  # A sound that merely comes twice seldom holds one delay this long.
LEAST_HOLE_S = 10.0  # A shorter stretch between two equal delays is a pause.


class DelayEstimate(NamedTuple):
    time_s: float  # On the microphone's clock.
    delay_s: float  # Negative when the reference was started first.
    score: float
    tail_db: float  # Correlation after the peak against that before it. A room rings after.


Found = dict[int, DelayEstimate]  # By the start of the window.


def estimate_delays(
    heard: Trace, played: Trace, offset_s: float, advance: Callable[[float], None]
) -> list[DelayEstimate]:
    """The search starts around `offset_s`. `advance` is told the seconds covered by each step."""
    length = int(heard.seconds * RATE)
    hop = WINDOW // 2 if length < SHORT_S * RATE else WINDOW
    starts = range(0, max(length - WINDOW + hop, 1), hop)
    found: Found = {}
    centre_s, last = offset_s, None
    for start in starts:
        if estimate := _estimate_at(heard, played, start, centre_s, WIDE):
            if last and _agree(last, estimate):
                centre_s = estimate.delay_s
            found[start] = last = estimate
        advance(hop / RATE)
    for hole, before, after in list(_holes(found, starts)):
        _search_hole(heard, played, found, hole, before, after, offset_s, lambda: advance(0.0))
    return [found[start] for start in sorted(found)]


def _agree(one: DelayEstimate, other: DelayEstimate) -> bool:
    return abs(one.delay_s - other.delay_s) < OWN / RATE


def _holes(found: Found, starts: range) -> Iterator[tuple[range, DelayEstimate | None, DelayEstimate | None]]:
    """The windows between lasting runs of estimates, with the estimate on either side."""
    runs: list[list[int]] = []
    for start in found:
        if not runs or not _agree(found[runs[-1][-1]], found[start]):
            runs.append([])
        runs[-1].append(start)
    anchors = [start for run in runs if len(run) > 2 and run[-1] - run[0] >= LASTING_S * RATE for start in run]
    for first, end in pairwise([-starts.step, *anchors, starts[-1] + starts.step]):
        before, after = found.get(first), found.get(end)
        is_pause = before and after and _agree(before, after) and end - first < LEAST_HOLE_S * RATE
        if not is_pause and (hole := range(first + starts.step, end, starts.step)):
            yield hole, before, after


def _search_hole(
    heard: Trace,
    played: Trace,
    found: Found,
    hole: range,
    before: DelayEstimate | None,
    after: DelayEstimate | None,
    offset_s: float,
    tick: Callable[[], None],
) -> None:
    """Both recordings run forward, so the hole's sound lies between that of its neighbours."""
    first_s = before.time_s - before.delay_s if before else 0.0
    last_s = after.time_s - after.delay_s if after else played.seconds
    if first_s > last_s:
        first_s, last_s = 0.0, played.seconds
    near_s = next((one.delay_s for one in (before, after) if one), offset_s)
    chunk = round(CHUNK / FRAME_RATE * RATE)
    chunks = hole[:: chunk // hole.step // (2 if hole.step < WINDOW else 1)]
    seeds: Found = {}
    delays = candidate_delays(heard, played, [start / RATE for start in chunks], first_s, last_s, near_s)
    for first, candidates in zip(chunks, delays, strict=True):
        trials = ((start, delay_s) for delay_s in candidates for start in (first, first + WINDOW) if start in hole)
        for start, delay_s in trials:
            if (estimate := _estimate_at(heard, played, start, delay_s, NARROW)) and estimate.score >= SURE_SCORE:
                seeds[start] = estimate
                break
        tick()
    # Each window tries the delays that were found nearest before it and after it.
    seeds |= {start: one for start, one in ((hole[0] - hole.step, before), (hole[-1] + hole.step, after)) if one}
    places = sorted(seeds)
    for start in hole:
        index = int(np.searchsorted(places, start, "right"))
        tried = [found[start]] if start in found else []
        for seed in (seeds[place] for place in places[max(index - 2, 0) : index + 2]):
            is_known = any(_agree(seed, one) for one in tried)
            is_searched = before and after and _agree(before, after) and _agree(seed, before) and start not in found
            if not is_known and not is_searched:
                tried.append(seed)
                estimate = _estimate_at(heard, played, start, seed.delay_s, NARROW)
                if estimate and (start not in found or estimate.score > EXPECTED_BONUS * found[start].score):
                    found[start] = estimate
        tick()


def _estimate_at(heard: Trace, played: Trace, start: int, centre_s: float, reach: int) -> DelayEstimate | None:
    centre = round(centre_s * RATE)
    estimate = find(heard.sound(start, WINDOW), played.sound(start - centre - reach, WINDOW + 2 * reach))
    if not estimate:
        return None
    return estimate._replace(time_s=estimate.time_s + start / RATE, delay_s=estimate.delay_s + centre / RATE)


def find(heard: Block, played: Block) -> DelayEstimate | None:
    """Find `heard` in `played`, which is longer at both ends. The delay is counted from its middle."""
    if not heard.any() or not played.any():
        return None
    reach = (len(played) - len(heard)) // 2
    correlation = np.fft.irfft(np.fft.rfft(played) * np.fft.rfft(heard, len(played)).conj())[: 2 * reach]
    size = np.abs(correlation)
    favoured = size.copy()
    favoured[reach - EXPECTED : reach + EXPECTED] *= EXPECTED_BONUS
    peak = NEARBY + int(favoured[NEARBY:-NEARBY].argmax())
    products = heard * played[peak : peak + len(heard)]
    score = size[peak] / (np.linalg.norm(products) + 1e-3)
    rival = max(size[peak - NEARBY : peak - OWN].max(), size[peak + OWN : peak + NEARBY].max())
    if score < MIN_SCORE or size[peak] < MIN_LEAD * rival:
        return None
    # A greater index is a smaller delay.
    after, before = (
        np.sum(part**2) for part in (size[peak - TAIL : peak - DIRECT], size[peak + DIRECT + 1 :][: TAIL - DIRECT])
    )
    frames = products[: len(heard) // FRAME * FRAME].reshape(-1, FRAME)
    weights = np.maximum(frames.sum(axis=1) * correlation[peak], 0)
    time = FRAME * np.average(np.arange(len(weights)) + 0.5, weights=weights + 1e-12)
    delay = reach - peak - _fraction(correlation[peak - 16 : peak + 17])
    return DelayEstimate(float(time) / RATE, delay / RATE, float(score), float(10 * np.log10(after / before)))


def _fraction(around: NDArray[np.floating]) -> float:
    """Where the peak lies between samples, from the middle of `around`."""
    fractions = np.linspace(-0.6, 0.6, 121)
    distance = fractions[:, None] - (np.arange(len(around)) - len(around) // 2)
    return float(fractions[np.abs(np.sinc(distance) @ (around * np.hanning(len(around)))).argmax()])

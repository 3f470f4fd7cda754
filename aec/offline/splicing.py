"""Uses the cleaned sound only where there can be echo. Everywhere else, the output is the microphone's own samples."""

from collections.abc import Iterable, Iterator

import numpy as np

from aec.media.streams import Block
from aec.offline.align.aligned_reference import Placement
from aec.offline.align.alignment import Alignment, Span
from aec.offline.cleaning import Step

FADE_IN_S, FADE_OUT_S = 0.004, 0.1
ONSET_S = 0.016  # A sound begins up to this long after the middle of the first frame that shows it.
# The microphone is untouched after this much far-end silence. A room rings on for most of that.
UNTOUCHED_AFTER_S = 0.95
USUAL_DELAY_S, LONGEST_DELAY_S = 0.1, 0.4  # The echo's own delay comes off that time, within these limits.
LEAST_PAUSE_S = UNTOUCHED_AFTER_S - LONGEST_DELAY_S - FADE_OUT_S  # A shorter pause changes nothing.
OPENING_S = 0.1  # A sound this early in the reference may have begun before it.
NEARBY_S = 4.0  # The delay may be any that was measured this near.


class Splicer:
    """`sounding_s` has the stretches in which the reference sounds, on its own clock."""

    def __init__(self, sounding_s: Iterable[Span], placement: Placement, echo: Alignment, rate: int) -> None:
        spans_s = [heard for played in sounding_s for heard in _heard_s(*played, placement, echo)]
        self._starts_s, self._ends_s = np.reshape(spans_s, (-1, 2)).T
        self._rate = rate

    def spliced(self, steps: Iterable[Step]) -> Iterator[Step]:
        start = 0
        for step in steps:
            yield step._replace(out=self._spliced(start, step.mic, step.out))
            start += len(step.mic)

    def _spliced(self, start: int, mic: Block, cleaned: Block) -> Block:
        times_s, share = (start + np.arange(len(mic))) / self._rate, np.zeros(len(mic))
        is_near = (self._starts_s < times_s[-1]) & (self._ends_s > times_s[0])
        for start_s, end_s in zip(self._starts_s[is_near], self._ends_s[is_near], strict=True):
            share = np.maximum(share, np.minimum((times_s - start_s) / FADE_IN_S, (end_s - times_s) / FADE_OUT_S))
        if share.min() >= 1:
            return cleaned
        weights = np.sin(np.pi / 2 * np.minimum(share, 1)).astype(np.float32)[:, None] ** 2
        return np.where(weights > 0, mic + weights * (cleaned - mic), mic)


def _heard_s(first_s: float, last_s: float, placement: Placement, echo: Alignment) -> list[Span]:
    """Where a stretch of the reference may be heard in the microphone: once for each offset that it is given at."""
    edges_s, spans_s = np.array([-np.inf, *placement.cuts_s, np.inf]), []
    starts_s, ends_s = (placement.moved_s(at_s) for at_s in (first_s, last_s))
    starts_s, ends_s = np.maximum(starts_s, edges_s[:-1]), np.minimum(ends_s, edges_s[1:])
    for start_s, end_s in np.transpose([starts_s, ends_s])[starts_s <= ends_s]:
        soonest_s, latest_s = _lags_s(start_s, placement, echo)[0], _lags_s(end_s, placement, echo)[1]
        onset_s = min(soonest_s - FADE_IN_S, ONSET_S) if first_s > OPENING_S else -first_s - FADE_IN_S
        spans_s.append((start_s + onset_s, end_s + latest_s + _ringing_s(latest_s + placement.shift_s(end_s))))
    return spans_s


def _ringing_s(delay_s: float) -> float:
    """For how long after an echo the cleaned sound is still used. A delay of over 1 s is the files' offset."""
    return UNTOUCHED_AFTER_S - (min(delay_s, LONGEST_DELAY_S) if USUAL_DELAY_S < delay_s < 1 else USUAL_DELAY_S)


def _lags_s(time_s: float, placement: Placement, echo: Alignment) -> tuple[float, float]:
    """The least and the most time from the reference, as it is placed, to its echo."""
    apart_s = abs(echo.times_s - time_s)
    nearby = np.flatnonzero(apart_s <= max(NEARBY_S, apart_s.min()))
    lags_s = [float(echo.delays_s[n]) - placement.shift_s(echo.times_s[n]) for n in nearby]
    return min(lags_s), max(lags_s)

"""Decides which of the queued audio the engine gets with each piece of the microphone.

The queue is used up on the microphone's clock, which a network upsets in two ways.

Lost microphone audio leaves the queue behind the loudspeaker, so that the echo comes before its
reference. The engine is therefore given the reference ahead of time, as far as it is queued. Once
it has found the echo there, the queue is moved on by what was lost.

A reference that is fed in real time runs dry whenever a packet is late, while the loudspeaker, which
has a buffer, plays on. Such a gap is closed again when the packet comes.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from aec.agent.timeline import Burst, Timeline

LOOKAHEAD_S = 0.6  # The microphone may lose this much at once, plus the echo's own delay.
# The lookahead changes by whole frames of the engine's searches, which then keep their evidence.
LOOKAHEAD_STEP_S = 0.032
LEAST_GROWTH_STEPS = 2  # It grows by at least this many steps, or every packet's jitter would change it.
SAME_STREAM_GAP_S = 0.6  # A burst this soon after the last belongs to the same stream.
LEAST_LOSS_S = 0.015  # A smaller fall in the delay is drift, or the filter moving its taps.
DELAY_CONFIRMED_AFTER_S = 0.12  # A delay must fit for this long. A voice may fit a wrong one for a moment.
PIECE_S = 0.05  # The longest piece that `next_piece` takes.


class Revision(NamedTuple):
    """The arguments of `aec.dsp.control.revision.revise`."""

    past: NDArray[np.float32]
    shift: int
    lookahead: int


class Piece(NamedTuple):
    playback: NDArray[np.float32]
    ref: NDArray[np.float32]  # What the engine is to get as its reference.
    revision: Revision | None  # The engine must take this before `ref`.


class Schedule:
    """Not thread-safe. Without `history`, the engine's delay is fixed, and the queue is taken as it comes."""

    def __init__(self, rate: int, channels: int, history: int) -> None:
        self.is_exact = not history  # The loudspeaker plays `playback`, so that must neither skip nor wait.
        self._rate, self._history = rate, history
        self._most_ahead = self._samples(LOOKAHEAD_S) if history else 0
        reach = self._most_ahead + self._samples(PIECE_S)
        self._timeline = Timeline(rate, channels, history + self._samples(SAME_STREAM_GAP_S), reach)
        self._given = 0  # The position up to which the engine has the reference.
        self._skipped = 0  # Samples skipped since the last piece.
        self._is_stale = False  # The reference that the engine has no longer matches the timeline.
        self._added_at: int | None = None  # When the last burst was added, if the next may continue it.
        self._delay: float | None = None  # The delay of this stream's echo, once that is known.
        self._fitted_delay, self._fitted = 0.0, 0  # The engine's last delay, and for how many samples it has fitted.

    @property
    def queued_s(self) -> float:
        return self._timeline.queued_s

    def add(self, burst: Burst) -> None:
        timeline = self._timeline
        gap = timeline.now - timeline.end
        if gap > 0 and not timeline.has_more:
            self._after_gap(gap)
        timeline.add(burst)
        self._added_at = timeline.now

    def clear(self) -> None:
        self._stop()
        self._timeline.clear()

    def drop(self, seconds: float) -> None:
        self._stop()
        self._timeline.discard(seconds)

    def pause(self) -> None:
        self._stop()
        self._timeline.paused = True

    def resume(self) -> None:
        """What follows is a new stream, with a delay of its own."""
        if self._timeline.paused:
            self._delay = None
        self._timeline.paused = False

    def skip(self, seconds: float) -> None:
        """Move the queue on by `seconds` that were played while the microphone gave nothing."""
        timeline, left = self._timeline, self._samples(seconds)
        if not timeline.paused:
            timeline.discard((left - self._history) / self._rate - LOOKAHEAD_S)
        left = min(left, self._history + self._samples(LOOKAHEAD_S))
        self._skipped, self._is_stale = self._skipped + left, True
        while left:
            step = min(left, self._samples(PIECE_S))
            timeline.lay(timeline.now + step)
            timeline.move_to(timeline.now + step)
            left -= step

    def next_piece(self, count: int) -> Piece:
        timeline = self._timeline
        now, laid_to = timeline.now, timeline.end
        timeline.lay(now + count + self._most_ahead)
        self._is_stale |= timeline.end > laid_to and max(laid_to, now) < self._given
        revision = self._revise(min(timeline.end - count, now + self._most_ahead)) if self._history else None
        self._given = self._given if self._history else now
        piece = Piece(timeline.read(now, count).copy(), timeline.read(self._given, count).copy(), revision)
        timeline.move_to(now + count)
        self._given += count
        return piece

    def follow_echo(self, engine_delay: float, count: int) -> None:
        """Note that the engine has fitted `count` samples at this delay.

        If the delay has fallen, the microphone has lost that much time, and the queue is moved on to match.
        """
        if self._is_stale:
            return
        timeline = self._timeline
        delay = engine_delay - (self._given - timeline.now)
        holds = abs(delay - self._fitted_delay) < LEAST_LOSS_S * self._rate
        self._fitted_delay, self._fitted = delay, count + holds * self._fitted
        if self._fitted < DELAY_CONFIRMED_AFTER_S * self._rate:
            return
        lost = min(round((self._delay or 0.0) - delay), timeline.end - timeline.now)
        if lost > LEAST_LOSS_S * self._rate and not self.is_exact:
            timeline.move_to(timeline.now + lost)
            self._is_stale, delay = True, delay + lost
        self._delay = max(delay, 0.0)

    def _after_gap(self, gap: int) -> None:
        """Close a gap in the queue, unless it is longer than the echo's delay. Then the loudspeaker had it too."""
        timeline = self._timeline
        streams = self._added_at is not None and timeline.now - self._added_at <= SAME_STREAM_GAP_S * self._rate
        if streams and not (self.is_exact or timeline.paused) and (self._delay is None or gap < self._delay):
            timeline.move_to(timeline.end)
            self._is_stale, self._delay = True, self._delay and self._delay - gap
        else:
            self._delay = None

    def _stop(self) -> None:
        self._is_stale |= self._timeline.now < min(self._timeline.end, self._given)
        self._timeline.take_back()
        self._added_at = self._delay = None

    def _revise(self, furthest: int) -> Revision | None:
        """The revision that moves the engine's reference to near `furthest`, or None if it can stay where it is."""
        now, given, step = self._timeline.now, self._given + self._skipped, LOOKAHEAD_STEP_S * self._rate
        steps = (furthest - given) // step
        if not self._is_stale and steps < LEAST_GROWTH_STEPS:
            return None
        self._given = max(given + round(steps * step), now)
        self._is_stale, self._skipped = False, 0
        past = self._timeline.read(self._given - self._history, self._history).copy()
        return Revision(past, self._given - given, self._given - now)

    def _samples(self, seconds: float) -> int:
        return round(seconds * self._rate)

"""The speech that an adapter has seen go to the loudspeaker, and how much is left of it by the wall clock."""

import time
from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

KEPT_AFTER_PLAYING_S = 1.0  # Speech is remembered for this long after it was played.


class Speech(NamedTuple):
    samples: NDArray[np.int16]  # Mono.
    rate: int
    interruptible: bool = True

    @property
    def seconds(self) -> float:
        return len(self.samples) / self.rate


class SentSpeech:
    """The queue by the wall clock. A canceller's own runs on the microphone's clock, and stops when that does."""

    def __init__(self) -> None:
        self._parts: deque[Speech] = deque()
        self._total_s = self._ends_at = 0.0
        self._paused_at: float | None = None

    @property
    def unplayed_s(self) -> float:
        return max(self._ends_at - self._now(), 0.0)

    @property
    def is_paused(self) -> bool:
        return self._paused_at is not None

    def add(self, speech: Speech, queued_s: float) -> None:
        """Append speech. The last `queued_s` before it stay remembered, even if they have been played."""
        kept_s = max(queued_s, self.unplayed_s + KEPT_AFTER_PLAYING_S)
        while self._parts and self._total_s - self._parts[0].seconds >= kept_s:
            self._total_s -= self._parts.popleft().seconds
        self._parts.append(speech)
        self._total_s += speech.seconds
        self._ends_at = max(self._ends_at, self._now()) + speech.seconds

    def last(self, seconds: float) -> Iterable[Speech]:
        parts = []
        for part in reversed(self._parts):
            if (count := min(round(seconds * part.rate), len(part.samples))) <= 0:
                break
            parts.append(part._replace(samples=part.samples[-count:]))
            seconds -= part.seconds
        return reversed(parts)

    def clear(self) -> None:
        self._parts, self._total_s, self._ends_at = deque(), 0.0, 0.0

    def drop(self, seconds: float) -> None:
        self._ends_at -= min(seconds, self.unplayed_s)

    def pause(self) -> None:
        self._paused_at = self._now()

    def resume(self) -> None:
        self._ends_at, self._paused_at = time.monotonic() + self.unplayed_s, None

    def _now(self) -> float:
        return time.monotonic() if self._paused_at is None else self._paused_at

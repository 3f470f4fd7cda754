"""The speech that an adapter has seen go to the loudspeaker, and how much is left of it by the wall clock."""

import time
from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

KEPT_AFTER_PLAYING_S = 1.0  # Speech is remembered for this long after it was played.


class Speech(NamedTuple):
    samples: NDArray[np.int16]  # Mono.
    rate: int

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
    def played_s(self) -> float:
        """Of the speech that is remembered."""
        return self._total_s - self.unplayed_s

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

    def last(self, seconds: float, but_s: float = 0.0) -> list[Speech]:
        """The last `seconds` of the speech, without the last `but_s` of them."""
        parts = []
        for part in reversed(self._parts):
            size = len(part.samples)
            start, end = (size - round(min(max(back_s, 0) * part.rate, size)) for back_s in (seconds, but_s))
            if start < end:
                parts.append(part._replace(samples=part.samples[start:end]))
            seconds, but_s = seconds - part.seconds, but_s - part.seconds
        return parts[::-1]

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

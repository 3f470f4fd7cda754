"""Lays queued audio out on the microphone's clock."""

from collections import deque
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from aec.agent.rate_converter import RateConverter

CONVERTED_AT_ONCE_S = 0.1  # A long burst is converted in parts of this length.
SPARE_S = 1.0  # Room past the history and the reach, so that the samples are seldom moved.


class Burst(NamedTuple):
    samples: NDArray[np.float32]  # (n, channels)
    rate: int


class Timeline:
    """What the loudspeaker has played and will play. Positions are in the microphone's samples.

    Bursts wait at their own rate until `lay` reaches them. It can be read from `history` before
    `now` to `reach` after it. Not thread-safe.
    """

    def __init__(self, rate: int, channels: int, history: int, reach: int) -> None:
        self.now = 0  # The next sample to be played.
        self.end = 0  # The end of the audio that is laid out. It is behind `now` once the queue has run dry.
        self.paused = False
        self._rate, self._history, self._room = rate, history, reach + round(2 * CONVERTED_AT_ONCE_S * rate)
        self._samples = np.zeros((history + self._room + round(SPARE_S * rate), channels), np.float32)
        self._origin = -history  # The position of `_samples[0]`.
        self._bursts: deque[Burst] = deque()
        self._waiting_s = Fraction(0)
        self._converter = RateConverter(rate, rate)

    @property
    def queued_s(self) -> float:
        return float(self._waiting_s) + max(self.end - self.now, 0) / self._rate

    @property
    def has_more(self) -> bool:
        """Whether `lay` can move `end`."""
        return bool(self._bursts) and not self.paused

    def add(self, burst: Burst) -> None:
        self._bursts.append(burst)
        self._waiting_s += Fraction(len(burst.samples), burst.rate)

    def lay(self, until: int) -> None:
        """Lay bursts out up to this position, as far as they go."""
        while self.end < until and self.has_more:
            if self.end < self.now or self._bursts[0].rate != self._converter.rate:
                self.end, self._converter = max(self.end, self.now), RateConverter(self._bursts[0].rate, self._rate)
            converted, count = self._converter.convert(self._take(CONVERTED_AT_ONCE_S).samples)
            self.read(self.end, len(converted))[:] += converted
            self.end += count

    def read(self, start: int, count: int) -> NDArray[np.float32]:
        """A view, which holds until the next change."""
        return self._samples[start - self._origin :][:count]

    def move_to(self, now: int) -> None:
        self.now = now
        if now + self._room > self._origin + len(self._samples):
            kept = self.read(now - self._history, len(self._samples)).copy()
            self._samples[: len(kept)], self._samples[len(kept) :] = kept, 0
            self._origin = now - self._history

    def discard(self, seconds: float) -> None:
        """Drop the next `seconds` of the waiting bursts, as if they had never been added."""
        while self._bursts and seconds * self._bursts[0].rate >= 1:
            burst = self._take(seconds)
            seconds -= len(burst.samples) / burst.rate

    def take_back(self) -> None:
        """Silence everything from `now` on. What was laid out there goes back to the front of the queue."""
        ahead = self.read(self.now, len(self._samples))
        if self.end > self.now:
            self._bursts.appendleft(Burst(ahead[: self.end - self.now].copy(), self._rate))
            self._waiting_s += Fraction(self.end - self.now, self._rate)
            self.end, self._converter, ahead[:] = self.now, RateConverter(self._rate, self._rate), 0

    def clear(self) -> None:
        self.take_back()
        self._bursts, self._waiting_s = deque(), Fraction(0)

    def _take(self, most_s: float) -> Burst:
        samples, rate = self._bursts.popleft()
        count = min(round(most_s * rate), len(samples))
        if count < len(samples):
            self._bursts.appendleft(Burst(samples[count:], rate))
        self._waiting_s -= Fraction(count, rate)
        return Burst(samples[:count], rate)

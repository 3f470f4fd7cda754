"""Puts the times of a meeting's blocks on one clock, and refuses those that cannot be right."""

import math
import time
from numbers import Real

from aec.errors import AecError

MOST_BACKWARD_S = 0.5  # A block may end this long before the last one began. Jitter is far less.
LONGEST_LEAP_S = 600


class Times:
    """The clock is the caller's, moved so that it agrees with the arrivals. Not thread-safe."""

    def __init__(self) -> None:
        self._shift_s: float | None = None  # From the caller's clock to ours.
        self._ahead_s = 0.0  # How far our clock was ahead of the system's, at the last given time.
        self._last_given_s: dict[str, float] = {}  # For each stream, the last time that was given.
        self._end_s = -math.inf  # When the latest block of either stream ended.

    def of(self, name: str, given_s: float | None, seconds: float) -> float:
        """The time of a block that has just arrived on the stream `name`. Nothing changes until `keep`."""
        if given_s is None:
            time_s = time.monotonic() + self._ahead_s - seconds
        elif not isinstance(given_s, Real) or not math.isfinite(given_s):
            raise AecError(f"time is {given_s!r}, but must be a number of seconds. Give one, or leave it out.")
        elif self._shift_s is None:
            time_s = time.monotonic() - seconds
        else:
            time_s = float(given_s) + self._shift_s
            if (back_s := self._last_given_s.get(name, -math.inf) - time_s) > seconds + MOST_BACKWARD_S:
                raise AecError(
                    f"The times of {name} run backwards by {back_s:.1f} s, over the limit of {MOST_BACKWARD_S} s, so "
                    "this block was not added. Give blocks in order, with times from a clock such as time.monotonic."
                )
        self._check_leap(name, time_s)
        return time_s

    def keep(self, name: str, given_s: float | None, seconds: float, time_s: float) -> None:
        self._end_s = max(self._end_s, time_s + seconds)
        if given_s is not None:
            if self._shift_s is None:
                self._shift_s = time_s - float(given_s)
            self._last_given_s[name], self._ahead_s = time_s, time_s + seconds - time.monotonic()

    def _check_leap(self, name: str, time_s: float) -> None:
        leap_s = time_s - self._end_s
        if LONGEST_LEAP_S < abs(leap_s) < math.inf:
            raise AecError(
                f"The time of {name} is {abs(leap_s):.0f} s from the last block's, over the limit of {LONGEST_LEAP_S} "
                "s, so this block was not added. Give both streams' times in seconds on one clock. After a longer "
                "break, call finish and make a new MeetingCanceller."
            )

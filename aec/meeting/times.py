"""Puts the times of a meeting's blocks on one clock. It refuses those that cannot be right, and doubts others."""

import math
import time
from collections import deque
from numbers import Real

from aec.common.audio import USUAL_RATES
from aec.errors import AecError

MOST_BACKWARD_S = 0.5  # A block may end this long before the last one began. Jitter is far less.
LONGEST_LEAP_S = 600
# A microphone whose times leap by this much, and this many times its block, for this many blocks in a row, has them
# in another unit.
OTHER_UNIT_LEAP_S, OTHER_UNIT_RATIO, OTHER_UNIT_BLOCKS = 1.0, 100, 3
MOST_AHEAD_S = 1.0  # A reference that begins this long after the microphone's newest block has another clock.
RATE_SPAN_S, RATE_SPANS = 1.0, 4  # A stream's true rate is measured over this many spans of this length in a row.
SAME_RATE_SHARE = 0.035  # Usual rates differ by 8 % or more.


class RateMeter:
    """Notices a stream that comes at another of the usual rates than the stated one."""

    def __init__(self, name: str, rate: int) -> None:
        self._name, self._rate, self._true_rate = name, rate, rate
        self._start_s, self._seconds = -math.inf, 0.0
        self._found: deque[int | None] = deque(maxlen=RATE_SPANS)

    @property
    def problem(self) -> str | None:
        if self._true_rate == self._rate:
            return None
        return (
            f"By its times, {self._name} comes at {self._true_rate} Hz, and not at {self._rate} Hz. "
            f"Set {self._name}_rate to {self._true_rate}."
        )

    def add(self, time_s: float, seconds: float) -> None:
        if time_s >= self._start_s + RATE_SPAN_S:
            rate = self._rate * self._seconds / (time_s - self._start_s)
            found = next((one for one in (self._rate, *USUAL_RATES) if abs(rate / one - 1) < SAME_RATE_SHARE), None)
            self._found.append(found)
            self._start_s, self._seconds = time_s, 0.0
            if found and self._found.count(found) == RATE_SPANS:
                self._true_rate = found
        self._seconds += seconds


class Times:
    """The clock is the caller's, moved so that it agrees with the arrivals. Not thread-safe."""

    def __init__(self, mic_rate: int, ref_rate: int) -> None:
        self._rates = {"mic": RateMeter("mic", mic_rate), "ref": RateMeter("ref", ref_rate)}
        self._ref_start_s, self._ref_ahead_s = -math.inf, 0.0
        self._shift_s: float | None = None  # From the caller's clock to ours.
        self._ahead_s = 0.0  # How far our clock was ahead of the system's, at the last given time.
        self._last_given_s: dict[str, float] = {}  # For each stream, the last time that was given.
        self._mic_leaps = 0
        self._end_s = -math.inf  # When the latest block of either stream ended.

    @property
    def problem(self) -> str | None:
        ahead = (
            f"The times of ref are {self._ref_ahead_s:.0f} s ahead of those of mic, so the far end is misplaced. "
            "Give both streams' times on one clock."
        )
        return self._rates["mic"].problem or self._rates["ref"].problem or (ahead if self._ref_ahead_s else None)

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
            if name == "mic" and self._mic_leaps_with(time_s, seconds) >= OTHER_UNIT_BLOCKS:
                raise AecError(
                    "The times of mic run far faster than its sound, as if in milliseconds, so this block was not "
                    "added. Give them in seconds."
                )
        self._check_leap(name, time_s)
        return time_s

    def keep(self, name: str, given_s: float | None, seconds: float, time_s: float) -> None:
        self._end_s = max(self._end_s, time_s + seconds)
        self._rates[name].add(time_s, seconds)
        if name == "ref":
            self._ref_start_s = time_s
        else:
            ahead_s = self._ref_start_s - time_s - seconds
            self._ref_ahead_s = ahead_s if ahead_s > MOST_AHEAD_S + seconds else 0.0
        if given_s is not None:
            if name == "mic":
                self._mic_leaps = self._mic_leaps_with(time_s, seconds)
            if self._shift_s is None:
                self._shift_s = time_s - float(given_s)
            self._last_given_s[name], self._ahead_s = time_s, time_s + seconds - time.monotonic()

    def _mic_leaps_with(self, time_s: float, seconds: float) -> int:
        """How many blocks in a row would have leapt, with this one."""
        step_s = time_s - self._last_given_s.get("mic", time_s)
        return self._mic_leaps + 1 if step_s > max(OTHER_UNIT_LEAP_S, OTHER_UNIT_RATIO * seconds) else 0

    def _check_leap(self, name: str, time_s: float) -> None:
        leap_s = time_s - self._end_s
        if LONGEST_LEAP_S < abs(leap_s) < math.inf:
            raise AecError(
                f"The time of {name} is {abs(leap_s):.0f} s from the last block's, over the limit of {LONGEST_LEAP_S} "
                "s, so this block was not added. Give both streams' times in seconds on one clock. After a longer "
                "break, call finish and make a new MeetingCanceller."
            )

"""Chooses a reader's trim: the share by which it reads faster than its rate, to stay in step with another clock."""

import statistics
from collections import deque

from aec.clocks.reader import Reader
from aec.clocks.ring import WINDOW_S

DEAD_BAND_S = 0.002  # Closer than this, the resampling ratio is left alone.
BASELINE_WINDOWS = 40  # Each slope is measured over about 10 s.
MEDIAN_SLOPES = 480  # The drift is the median of about 2 minutes of slopes.
RETURN_S = 600.0  # The time constant of the pull back into step.
SMOOTHING_S = 20.0  # The time constant of the resampling ratio.
MAX_TRIM_CHANGE_PER_S = 4e-6  # The ratio's fastest change, which the engine's drift tracker can still follow.
MAX_TRIM = 1e-3  # More than any working clock drifts, and under 2 cents of pitch.

DRAIN_S = 5.0  # The time constant with which a reader whose sound is only heard catches up.
MAX_DRAIN_TRIM = 3e-3  # That resampling changes the pitch by at most 5 cents.


def _clamp(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)


class DriftTrim:
    """Steers the reader of an engine's reference. Any change of its ratio moves the echo path, so it changes slowly."""

    def __init__(self, reader: Reader, dead_band_s: float = DEAD_BAND_S) -> None:
        self._reader, self._dead_band_s = reader, dead_band_s
        self._offsets: deque[tuple[float, float]] = deque(maxlen=BASELINE_WINDOWS)
        self._slopes: deque[float] = deque(maxlen=MEDIAN_SLOPES)

    def update(self, time_s: float, offset_s: float, error_s: float) -> None:
        """Call it once a window. `offset_s` is between the two rings' origins, and the reader is `error_s` ahead."""
        self._measure(time_s, offset_s)
        if abs(error_s) > self._dead_band_s and len(self._slopes) >= BASELINE_WINDOWS:
            wanted = _clamp(-statistics.median(self._slopes) - error_s / RETURN_S, MAX_TRIM)
            self._reader.trim += WINDOW_S * _clamp((wanted - self._reader.trim) / SMOOTHING_S, MAX_TRIM_CHANGE_PER_S)

    def _measure(self, time_s: float, offset_s: float) -> None:
        if self._offsets and abs(offset_s - self._offsets[-1][1]) > DEAD_BAND_S:
            self._offsets.clear()  # No clock drifts that fast.
        self._offsets.append((time_s, offset_s))
        then_s, old_offset_s = self._offsets[0]
        if len(self._offsets) == BASELINE_WINDOWS and time_s > then_s:
            self._slopes.append((offset_s - old_offset_s) / (time_s - then_s))


def drain_trim(behind_s: float, dead_band_s: float) -> float:
    """The trim for a reader that is `behind_s` late, and feeds no engine. It catches up within seconds."""
    return _clamp((behind_s - _clamp(behind_s, dead_band_s)) / DRAIN_S, MAX_DRAIN_TRIM)

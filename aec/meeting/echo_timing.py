"""What the echo shows of errors in the times. A loudspeaker's delay is steady, and times are not."""

import math
import statistics
from collections import deque

import numpy as np

from aec.dsp.engine import Engine

USUAL_DELAYS = 60  # The usual delay is the median of this many: 15 s of echo.
DEVICE_CHANGE_S = 0.01  # A larger step of that median is no drift, but another device.
DRIFT_DEAD_BAND_S = 0.002  # The times are believed until the echo has drifted further than this from them.
MOST_JITTER_S = 0.05  # A delay that is further from the usual one is taken to be real.
KNOWN_FOR_S = 2.0  # How long the last delay is taken to hold.


def peak_delay_s(engine: Engine) -> float:
    """The delay of the largest tap, also where that is one of the late taps."""
    linear = engine.linear
    return (linear.filter.line.delay + int(np.abs(linear.path()).sum(axis=0).argmax())) / linear.rate


class EchoTiming:
    """Errors are positive if the reference was played later than its times say."""

    def __init__(self) -> None:
        self._delays: deque[float] = deque(maxlen=USUAL_DELAYS)
        self._usual_s = self._drift_s = 0.0
        self._last_at_s = -math.inf

    def add(self, now_s: float, delay_s: float) -> None:
        """Take the echo's delay by the times."""
        was_full, before_s = len(self._delays) == USUAL_DELAYS, self._usual_s
        self._delays.append(delay_s)
        self._usual_s, self._last_at_s = statistics.median(self._delays), now_s
        if was_full and abs(self._usual_s - before_s) < DEVICE_CHANGE_S:
            self._drift_s += self._usual_s - before_s

    @property
    def drift_s(self) -> float:
        """The error that has built up slowly, as in times that were counted from the samples."""
        return self._drift_s - min(max(self._drift_s, -DRIFT_DEAD_BAND_S), DRIFT_DEAD_BAND_S)

    def error_s(self, now_s: float) -> float:
        """`drift_s`, and the error that jitter left in the place of the present stretch."""
        jitter_s = self._delays[-1] - self._usual_s if now_s < self._last_at_s + KNOWN_FOR_S else 0.0
        return self.drift_s + jitter_s * (abs(jitter_s) < MOST_JITTER_S)

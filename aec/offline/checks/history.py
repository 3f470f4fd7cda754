"""A run's figures over time, in bounded memory."""

import math

import numpy as np
from numpy.typing import NDArray

from aec.offline.cleaning import STEP_S, Step

MAX_POINTS = 4000
ACTIVE_POWER_SHARE = 0.01  # The far end counts as sounding above this share of its mean power.
MAX_PROBLEMS = 5


class History:
    """Long recordings put several steps in each point."""

    def __init__(self, seconds: float) -> None:
        steps = math.ceil(seconds / STEP_S) + 1
        self._steps_a_point, self._steps = math.ceil(steps / MAX_POINTS), 0
        points = math.ceil(steps / self._steps_a_point)
        self.times_s = np.minimum((np.arange(points) + 1) * self._steps_a_point * STEP_S, seconds)
        self._mic, self._out, self._ref = np.zeros((3, points))
        self.delay_ms, self.drift_ppm = np.full((2, points), np.nan)
        self._has_echo = np.zeros(points, bool)
        self._problems: dict[str, float] = {}

    def add(self, step: Step) -> None:
        point = min(self._steps // self._steps_a_point, len(self.times_s) - 1)
        self._mic[point] += np.sum(np.square(step.mic, dtype=float))
        self._out[point] += np.sum(np.square(step.out, dtype=float))
        self._ref[point] += step.ref_power
        self.delay_ms[point], self.drift_ppm[point] = step.delay_ms, step.drift_ppm
        if step.problem and len(self._problems) < MAX_PROBLEMS:
            self._problems.setdefault(step.problem, self._steps * STEP_S)
        self._steps += 1

    def count_as_echo(self, spans_s: list[tuple[float, float]]) -> None:
        """The far end is taken to sound in these stretches, also where the reference lacks it."""
        for start_s, end_s in spans_s:
            self._has_echo |= (self.times_s > start_s) & (self.times_s <= end_s)

    def problems(self) -> dict[str, float]:
        """What the canceller said was wrong, and at which second it first did."""
        return self._problems

    @property
    def mic_is_silent(self) -> bool:
        return not self._mic.any()

    @property
    def ref_is_silent(self) -> bool:
        return not self._ref.any()

    def erle_curve_db(self) -> NDArray[np.float64]:
        """The ERLE at each point. NaN where the far end is quiet."""
        return np.where(self._sounding(), _ratio_db(self._mic, self._out), np.nan)

    def erle_db(self) -> float:
        """The ERLE over all of the time that the far end sounds."""
        sounding = self._sounding()
        return float(_ratio_db(self._mic[sounding].sum(), self._out[sounding].sum()))

    def best_erle_db(self) -> float:
        """The ERLE of the best tenth of that time, which double talk does not lower."""
        curve = self.erle_curve_db()
        return float(np.nanpercentile(curve, 90)) if np.isfinite(curve).any() else 0.0

    def _sounding(self) -> NDArray[np.bool_]:
        return ((self._ref > ACTIVE_POWER_SHARE * self._ref.mean()) | self._has_echo) & (self._mic > 0)


def _ratio_db(before: NDArray[np.float64], after: NDArray[np.float64]) -> NDArray[np.float64]:
    """At most 100 dB, so that perfect silence has a figure."""
    return 10 * np.log10((before + 1e-60) / (after + 1e-10 * before + 1e-60))

"""The voices of one simulated call."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks import recordings
from simulation.signals import RATE, Array, unit
from simulation.sources import LEVEL

CHOICE_S, FADE_S = 4, 0.005


class Talkers(NamedTuple):
    root: Path | None
    seed: int
    rate: int = RATE

    def speech(self, side: str, seconds: float, skip: int = 0) -> Array:
        """Running speech of the "far" or "near" end, at the usual level."""
        return LEVEL * recordings.speech(self.root, side, seconds, self.seed + skip, self.rate)

    def phrase(self, side: str, seconds: float, skip: int = 0) -> Array:
        """A stretch of that speech with no long pause in it."""
        run, size = self.speech(side, CHOICE_S + 0.1 + seconds, skip), round(seconds * self.rate)
        starts = range(0, CHOICE_S * self.rate, self.rate // 10)
        start = max(starts, key=lambda at: np.abs(run[at : at + size]).mean())
        ramp = np.minimum(np.arange(size) / (FADE_S * self.rate), 1)
        return LEVEL * unit(run[start : start + size] * ramp * ramp[::-1])

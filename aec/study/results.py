"""What an experiment returns: panels of curves, and the figures read off them."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from aec.study.paths import Array

STEADY_UPDATES = 500  # The paper's steady state is the mean of this many last values.
_POINTS = 400  # A curve keeps at most this many.


class Effort(NamedTuple):
    trials: int
    seed: int
    quick: bool


class Curve(NamedTuple):
    label: str
    x: Array
    y: Array
    source: str  # "simulation" or "theory"


@dataclass
class Panel:
    title: str
    x_label: str = "Samples"
    y_label: str = "MSD (dB)"
    log_x: bool = False
    curves: list[Curve] = field(default_factory=list)

    def add(self, label: str, x: ArrayLike, y: ArrayLike, source: str = "simulation") -> None:
        count, spacing = np.size(x), np.geomspace if self.log_x else np.linspace
        kept = np.unique(spacing(1, count, _POINTS).round()).astype(int) - 1
        self.curves.append(Curve(label, np.asarray(x, float)[kept], np.asarray(y, float)[kept], source))

    def add_msd(self, label: str, msd: Array, bands: int, source: str = "simulation") -> None:
        self.add(label, bands * np.arange(1, msd.size + 1), decibels(msd), source)


@dataclass
class Result:
    panels: list[Panel] = field(default_factory=list)
    figures: dict[str, dict[str, float]] = field(default_factory=dict)  # {case: {measure: value}}

    def panel(self, title: str, x_label: str = "Samples", y_label: str = "MSD (dB)", log_x: bool = False) -> Panel:
        self.panels.append(Panel(title, x_label, y_label, log_x))
        return self.panels[-1]


def decibels(power: ArrayLike) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        return 10 * np.log10(np.asarray(power, float))


def steady_db(msd: Array) -> float:
    return float(decibels(msd[-STEADY_UPDATES:].mean()))


def samples_to_reach(msd: Array, level: float, bands: int) -> float:
    """How long `msd` takes to fall to `level`: NaN if it never does."""
    reached = np.flatnonzero(msd <= level)
    return float((reached[0] + 1) * bands) if reached.size else np.nan

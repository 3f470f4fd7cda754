"""Chooses each band's step as a scalar Kalman filter would, with no double-talk detector.

A band keeps its expected misalignment P. It expects an error power of P times the band's norm,
and takes the step expected / (expected + observed). A voice in the room raises only the observed
power, so the step falls by itself. P shrinks with each step taken, and grows as rooms wander.
"""

import numpy as np

from aec.dsp.common.vectors import TINY, smooth
from aec.dsp.multiband.update import MultibandFilter
from aec.native import Samples, State, kernel
from aec.native.lanes import LANES, load, maximum, minimum, splat, store, total

STOPBAND_SHARE = 1e-4  # Under this share of all bands' norms, a band holds mostly its neighbours' leakage.
ERROR_WEIGHT = 0.6  # Under 1, because the observed error already holds the expected one.
WHITE_BANDS = 16  # With fewer, successive errors in a band repeat each other, and each must count for less.


class StepControl(State):
    misalignment: Samples  # P: for each band, the expected squared error of the taps.
    error_power: Samples
    smoothing: float
    learning: float
    error_weight: float
    interval_s: float
    wander: float  # The growth of P a second.

    def __init__(self, f: MultibandFilter, rate: int, learning_rate: float, memory_s: float) -> None:
        """P falls by `learning_rate` * step * N / M at each update. Errors are averaged over `memory_s`."""
        self.misalignment = self.error_power = np.zeros_like(f.errors)
        self.error_weight = ERROR_WEIGHT * max(WHITE_BANDS / f.bands, 1)
        self.interval_s = f.bands / rate
        self.smoothing = min(self.interval_s / memory_s, 0.5)
        self.learning = min(learning_rate * f.bands / f.fir.taps.size, 0.5)


@kernel
def choose_steps(
    control: StepControl, f: MultibandFilter, path_energy: float, turns: int, learning: float, caution: float
) -> float:
    """Set `f.steps` from the errors just measured, `turns` intervals after the last, and return their mean.

    P takes the share `learning` of its usual fall, and the observed error counts `caution` times.
    """
    fall = learning * control.learning * min(f.step_size, 1.0)
    growth = control.wander * turns * control.interval_s
    error_weight = caution * control.error_weight
    norms = steps = splat(0)
    for band in range(0, f.bands, LANES):
        norms += load(f.norms, band)
    leakage = STOPBAND_SHARE * total(norms)
    for band in range(0, f.bands, LANES):
        error, norm, misalignment = load(f.errors, band), load(f.norms, band), load(control.misalignment, band)
        observed = smooth(control.error_power, band, error * error, control.smoothing)
        step = misalignment * norm / (misalignment * (norm + leakage) + error_weight * observed + TINY)
        store(f.steps, band, step)
        misalignment *= 1 - fall * step
        store(control.misalignment, band, minimum(misalignment + growth, maximum(misalignment, path_energy)))
        steps += step
    return total(steps) / f.bands


@kernel
def expect_change(control: StepControl, energy: float) -> None:
    """Raise every band's P to at least `energy`."""
    for band in range(0, control.misalignment.size, LANES):
        store(control.misalignment, band, maximum(load(control.misalignment, band), energy))

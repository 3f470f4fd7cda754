"""Chooses each band's step as a scalar Kalman filter would, with no double-talk detector.

A band keeps its expected misalignment P. It expects an error power of P times the band's norm,
and takes the step expected / (expected + observed). A voice in the room raises only the observed
power, so the step falls by itself. P shrinks with each step taken, and grows as rooms wander.
"""

import numpy as np

from aec.dsp.multiband import MultibandFilter
from aec.dsp.native import Samples, State, kernel
from aec.dsp.native.lanes import LANES, load, maximum, minimum, splat, store, total
from aec.dsp.vectors import TINY, smooth

ERROR_MEMORY_S = 0.02  # About two pitch periods: steady on a vowel, quick at the start of a word.
LEARNING_RATE = 1.5  # P falls by this times step * N / M at each update.
CLEAR_LEAD = 0.7  # A rival's error power must be under this share of ours to count as evidence.
DOUBT_GAIN = 1.0


class StepControl(State):
    misalignment: Samples  # P
    error_power: Samples
    norm: Samples  # Smoothed like error_power.
    smoothing: float
    learning: float
    wander: float  # The growth of P at each update, relative to the echo path's energy.

    def __init__(self, f: MultibandFilter, rate: int, wander_per_s: float) -> None:
        self.misalignment = self.error_power = self.norm = np.zeros_like(f.errors)
        interval_s = f.bands / rate
        self.smoothing = min(interval_s / ERROR_MEMORY_S, 0.5)
        self.learning = min(LEARNING_RATE * f.bands / f.taps.size, 0.5)
        self.wander = wander_per_s * interval_s


@kernel
def choose_steps(control: StepControl, f: MultibandFilter, path_energy: float) -> float:
    """Set `f.steps` from the errors just measured, and return their mean."""
    steps = splat(0)
    for band in range(0, f.bands, LANES):
        error, norm, misalignment = load(f.errors, band), load(f.norms, band), load(control.misalignment, band)
        observed = smooth(control.error_power, band, error * error, control.smoothing)
        smooth(control.norm, band, norm, control.smoothing)
        expected = misalignment * norm
        step = expected / (expected + observed + TINY)
        store(f.steps, band, step)
        misalignment *= 1 - control.learning * min(f.step_size, 1.0) * step
        grown = minimum(misalignment + control.wander * path_energy, maximum(misalignment, 10 * path_energy))
        store(control.misalignment, band, grown)
        steps += step
    return total(steps) / f.bands


@kernel
def learn_from(control: StepControl, rival: StepControl, path_energy: float) -> None:
    """Error that a rival filter avoids is misalignment, whatever we expected: raise P to match."""
    for band in range(0, control.norm.size, LANES):
        avoidable = CLEAR_LEAD * load(control.error_power, band) - load(rival.error_power, band)
        implied = minimum(DOUBT_GAIN * avoidable / (load(control.norm, band) + TINY), path_energy)
        store(control.misalignment, band, maximum(load(control.misalignment, band), implied))

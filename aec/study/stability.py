"""Whether a step size is stable: with no noise, does the filter reach the path?

An unstable proportionate filter does not run away. As its taps scatter, its gains even out, which calms it again. So it
stays in bursts, whose sizes are chaotic: the last bit of rounding decides the largest, and that one decides any mean.
The MSD in noise therefore cannot tell stable from unstable. Without noise, a stable filter's deviation keeps falling,
while the bursts keep themselves going, at a median level that rounding hardly moves.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from aec.config.settings import Config
from aec.study.paths import Array
from aec.study.results import decibels
from aec.study.scenario import Scenario
from aec.study.simulation import mean_deviations

NOISELESS_SNR_DB = 300  # Far under float32's rounding.
RUN_LENGTHS = 600  # A run is this many filter lengths long: enough for the study's slowest stable case, at mu 1.95.
STABLE_DB = -65  # Of the path's energy. In the study, bursts end over -55 dB, and every other run under -75.


def noiseless_level_db(configs: Sequence[Config], scenario: Scenario, seed: int = 0) -> Array:
    """Each config's median deviation over the last tenth of a long run, relative to the path's energy."""
    path = scenario.path
    curves = mean_deviations(configs, replace(scenario, snr_db=NOISELESS_SNR_DB), RUN_LENGTHS * path.size, 1, seed)
    return decibels([np.median(curve[-curve.size // 10 :]) / (path @ path) for curve in curves])


def are_stable(configs: Sequence[Config], scenario: Scenario, seed: int = 0) -> list[bool]:
    return [bool(level < STABLE_DB) for level in noiseless_level_db(configs, scenario, seed)]

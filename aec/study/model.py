"""The statistics that the paper's analysis is written in, for one config in one scenario."""

import numpy as np

from aec.config import ConfigSource, load_config
from aec.dsp.multiband.algorithms import ALGORITHMS
from aec.dsp.multiband.filterbank import analysis_filters
from aec.errors import AecError
from aec.study.paths import Array
from aec.study.scenario import Scenario

ANALYSED = ("nlms", "nsaf", "pnsaf", "pfbs-pnsaf")
MOST_TAPS = 2048  # The model holds M by M matrices.


class Model:
    """Per-band arrays have a row for each subband i."""

    def __init__(self, config: ConfigSource, scenario: Scenario) -> None:
        self.settings = settings = load_config(config).filter
        self.path = scenario.path
        if settings.algorithm not in ANALYSED:
            raise AecError(f"The theory does not cover {settings.algorithm}. Use one of {', '.join(ANALYSED)}.")
        self.proportionate = ALGORITHMS[settings.algorithm].proportionate
        self.step = settings.step_size
        self.threshold = self.step * settings.threshold if settings.algorithm == "pfbs-pnsaf" else 0.0
        if (self.proportionate and settings.proportionate_rule != "ipnlms") or (
            self.threshold and settings.penalty != "l1"
        ):
            raise AecError("The theory covers only the rule ipnlms and the penalty l1. Use those, or simulate.")
        if settings.regularization == "auto":
            raise AecError("The theory needs a number for filter.regularization. paper_config gives the paper's.")
        if self.path.size > MOST_TAPS:
            raise AecError(f"The path has {self.path.size} taps, but the theory takes {MOST_TAPS}. Shorten it.")
        filters = analysis_filters(settings.bands)
        self.correlations = np.array([scenario.correlation(h, self.path.size) for h in filters])  # R_i's first row
        self.powers = self.correlations[:, 0]  # sigma_u,i^2
        self.noise_powers = scenario.noise_power * (filters**2).sum(axis=1)  # sigma_v,i^2
        # G always has a trace of 1 here, so NSAF's G = I and its delta are both divided by M.
        self.norms = self.powers + settings.regularization / (1 if self.proportionate else self.path.size)

    def gains(self, magnitudes: Array) -> Array:
        """The diagonal of E{G}, from each tap's E{|w|}."""
        if not self.proportionate:
            return np.full(magnitudes.size, 1 / magnitudes.size)
        zeta, mass = self.settings.zeta, 2 * magnitudes.sum() + self.settings.epsilon
        return (1 - zeta) / (2 * magnitudes.size) + (1 + zeta) * magnitudes / (mass or 1.0)

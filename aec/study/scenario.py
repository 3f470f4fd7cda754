"""The paper's system-identification problem, and its filter settings for it."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import signal

from aec.config import load_config
from aec.config.settings import MAX_TAPS, Config
from aec.errors import AecError
from aec.study.paths import Array


@dataclass(frozen=True, eq=False)
class Scenario:
    """An echo `path`, driven by u(n) = pole * u(n - 1) + unit white noise, and heard in white noise."""

    path: Array
    snr_db: float = 30.0
    pole: float = 0.8

    def __post_init__(self) -> None:
        path = np.array(self.path, float)
        if path.ndim != 1 or path.size > MAX_TAPS or not path.any() or not np.isfinite(path).all():
            raise AecError(f"path must be one row of at most {MAX_TAPS} finite taps, not all zero.")
        if not abs(self.pole) < 1:
            raise AecError(f"pole is {self.pole}, but must lie between -1 and 1. Use 0 for white input.")
        if not math.isfinite(self.snr_db):
            raise AecError(f"snr_db is {self.snr_db}, but must be finite. Use 100 for next to no noise.")
        object.__setattr__(self, "path", path)

    def correlation(self, response: Array, lags: int) -> Array:
        """The autocorrelation of the input after a filter with this `response`, from lag 0."""
        reach = response.size - 1
        of_input = self.pole ** np.abs(np.arange(-reach, lags + reach)) / (1 - self.pole**2)
        return signal.convolve(of_input, signal.correlate(response, response), "valid")

    @property
    def noise_power(self) -> float:
        """The paper's sigma_v^2."""
        return float(self.correlation(self.path, 1)[0] * 10 ** (-self.snr_db / 10))

    def draw(self, rng: np.random.Generator, samples: int) -> tuple[Array, Array]:
        """One trial's (input, noise)."""
        drive, noise = rng.standard_normal((2, samples))
        drive[0] /= math.sqrt(1 - self.pole**2)  # Stationary from the first sample.
        return signal.lfilter([1], [1, -self.pole], drive), noise * math.sqrt(self.noise_power)


def paper_config(algorithm: str, **settings: object) -> Config:
    """An algorithm's preset as the paper's analysis runs it: N 4, mu 0.5, delta 0.001 and zeta 0.

    Keywords change any setting under `filter`, as in `paper_config("pnsaf", step_size=0.1)`.
    """
    values = {"subbands": 4, "step_size": 0.5, "regularization": 0.001, "zeta": 0, "epsilon": 1e-4} | settings
    return load_config(algorithm, {f"filter.{name}": value for name, value in values.items()})

"""The paper's steady-state formulas, and its bounds on the step size."""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy import linalg

from aec.config import ConfigSource
from aec.errors import AecError
from aec.study.model import Model
from aec.study.scenario import Scenario
from aec.study.transient import evolve

SETTLED = 0.002  # The model has settled when its MSD moves by less than this share in a time constant.
PATIENCE = 200  # The most time constants to wait for that.


class SteadyState(NamedTuple):
    msd: float
    emse: float
    delta: float  # The paper's Delta. Below zero, the proximal step helps.


class StepBounds(NamedTuple):
    mean: float  # The model's mean converges for any mu under this, and for no other.
    mean_as_printed: float  # Theorem 1, which is sufficient only.
    mean_square: float  # Theorem 2: where y falls to zero.
    fastest: float  # Where y is largest.


def steady_state(config: ConfigSource, scenario: Scenario) -> SteadyState:
    """MSD = (noise term + Delta) / y, and the EMSE that follows from it. Infinite if the model diverges.

    Delta is zero without a proximal step. With one it has no closed form, and comes from running
    the transient model until it settles.
    """
    model = Model(config, scenario)
    mu, share = model.step, model.powers / model.norms
    delta = _settled_delta(model) if model.threshold else 0.0
    noise = mu**2 * np.sum(share * model.noise_powers / model.norms)
    msd = float((noise + delta) / np.sum(2 * mu * share - (mu * share) ** 2))
    return SteadyState(msd, msd * float(model.powers.mean()), delta)


def step_bounds(config: ConfigSource, scenario: Scenario) -> StepBounds:
    """The limits on mu, with G as it is once the taps have reached the path."""
    model = Model(config, scenario)
    roots = np.sqrt(model.gains(np.abs(model.path)))
    rows, share = model.correlations / model.norms[:, None], model.powers / model.norms
    peaks = [linalg.eigvalsh(linalg.toeplitz(row) * np.outer(roots, roots))[-1] for row in (rows.sum(axis=0), *rows)]
    fastest = float(share.sum() / (share @ share))
    return StepBounds(float(2 / peaks[0]), float(2 / sum(peaks[1:])), 2 * fastest, fastest)


def _settled_delta(model: Model) -> float:
    time_constant = math.ceil(model.path.size / (model.powers.size * model.step))
    last = math.inf
    for count, update in enumerate(itertools.islice(evolve(model), 0, None, time_constant)):
        if abs(update.msd - last) < SETTLED * update.msd:
            return update.delta
        if count == PATIENCE:
            raise AecError("The model does not settle with these settings. Look at its learning_curve instead.")
        last = update.msd
    return math.inf

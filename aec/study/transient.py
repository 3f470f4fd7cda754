"""The paper's mean and mean-square model of the weight error, an update at a time.

With A = sum_i R_i / (sigma_i^2 + delta), the forward step takes the error's mean z to (I - mu G A) z,
and its correlation W to W - mu G A W - mu W A G + mu^2 G (fourth moments + noise) G. The proximal
step then adds P(psi), whose moments are those of a Gaussian.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft, linalg

from aec.config import ConfigSource
from aec.errors import AecError
from aec.study.model import Model
from aec.study.moments import clip_moments, mean_magnitude
from aec.study.paths import Array
from aec.study.scenario import Scenario
from aec.study.simulation import DIVERGED

NEGLIGIBLE = 1e-6  # Correlations under this share of a band's power may wrap around in the FFT.


class Update(NamedTuple):
    msd: float
    emse: float
    delta: float  # The paper's Delta: what the proximal step adds to the error's energy, weighted by 1 / G.
    mean_taps: Array


class LearningCurve(NamedTuple):
    """Each has a row for each update. All are infinite from where the model diverges."""

    msd: Array
    emse: Array
    mean_taps: Array


def learning_curve(config: ConfigSource, scenario: Scenario, updates: int, as_printed: bool = False) -> LearningCurve:
    """Predict the first `updates` updates from all-zero taps.

    `as_printed` leaves out the terms that the paper does; docs/paper.md lists them.
    """
    if updates < 1:
        raise AecError(f"updates is {updates}, but must be at least 1.")
    curve = LearningCurve(*(np.full(shape, np.inf) for shape in (updates, updates, (updates, scenario.path.size))))
    for k, update in enumerate(itertools.islice(evolve(Model(config, scenario), as_printed), updates)):
        curve.msd[k], curve.emse[k], curve.mean_taps[k] = update.msd, update.emse, update.mean_taps
    return curve


def evolve(model: Model, as_printed: bool = False) -> Iterator[Update]:
    """Yield the state after each update. It ends only if the model diverges."""
    path, forward = model.path, ForwardStep(model, as_printed)
    mean, square = path, _outer(path, path)
    while True:
        gains = model.gains(mean_magnitude(path - mean, square.diagonal() - mean**2))
        mean, square = forward(mean, square, gains)
        delta = 0.0
        if model.threshold:
            before = square.diagonal().astype(float)
            mean, square = _proximal_step(model, mean, square, as_printed)
            delta = float(np.sum((square.diagonal() - before) / gains))
        msd = float(square.trace())
        if not 0 < msd < DIVERGED * (path @ path):
            return
        yield Update(msd, float(np.vdot(forward.mean_band, square)), delta, path - mean)


class ForwardStep:
    """Every R_i is Toeplitz, so all the products R_i W R_j together are one mask on W's 2-D spectrum."""

    def __init__(self, model: Model, as_printed: bool) -> None:
        self.model, taps = model, model.path.size
        rows = model.correlations / model.norms[:, None]
        reach = int(np.nonzero(np.abs(model.correlations) > NEGLIGIBLE * model.powers[:, None])[1].max())
        self.size = size = fft.next_fast_len(taps + reach, real=True)
        wrapped = np.pad(rows[:, : reach + 1], ((0, 0), (0, size - reach - 1)))
        spectra = 2 * fft.fft(wrapped).real - rows[:, :1]
        whole, half = spectra.sum(axis=0), size // 2 + 1
        mask = spectra.T @ spectra[:, :half]
        if not as_printed:
            mask += np.outer(whole, whole[:half])  # Appendix A's factor of 2, and the pairs i != j.
        self.mask, self.spectrum = mask.astype(np.float32), whole[:half].astype(np.float32)
        self.rows, self.drive = rows, linalg.toeplitz(rows.sum(axis=0))
        self.bands = np.array([linalg.toeplitz(row).ravel() for row in rows.astype(np.float32)])
        self.mean_band = linalg.toeplitz(model.correlations.mean(axis=0)).astype(np.float32)

    def __call__(self, mean: Array, square: Array, gains: Array) -> tuple[Array, Array]:
        taps, size, steps = mean.size, self.size, self.model.step * gains
        across = fft.rfft(square, size)
        pull = fft.irfft(across * self.spectrum, size)[:, :taps]  # W A
        both = fft.fft(across, size, axis=0)
        both *= self.mask
        spread = fft.irfft(fft.ifft(both, axis=0, overwrite_x=True)[:taps], size)[:, :taps]
        errors = self.bands @ square.ravel() + self.model.noise_powers / self.model.norms
        spread += linalg.toeplitz((errors @ self.rows).astype(np.float32))
        change = (spread * (steps / 2).astype(np.float32)[:, None] - pull) * steps.astype(np.float32)
        return mean - steps * (self.drive @ mean), square + (change + change.T)


def _proximal_step(model: Model, mean: Array, square: Array, as_printed: bool) -> tuple[Array, Array]:
    diagonal = square.diagonal().astype(float)
    clip = clip_moments(model.path - mean, diagonal - mean**2, model.threshold)
    covariance = square - _outer(mean, mean)
    if not as_printed:
        # By Stein's lemma a tap keeps its covariance with the others only as often as it survives.
        covariance *= _outer(1 - clip.inside, 1 - clip.inside)
    mean = mean + clip.mean
    square = covariance + _outer(mean, mean)
    np.fill_diagonal(square, diagonal + 2 * (model.path * clip.mean - clip.product) + clip.square)
    return mean, square


def _outer(left: Array, right: Array) -> Array:
    """In single precision, as all the M by M work is: it halves the time."""
    return np.outer(left.astype(np.float32), right.astype(np.float32))

"""The paper's theory against the engine, where `aec study` draws no plot: the figures of docs/paper.md.

python -m benchmarks.theory
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import integrate, linalg, signal

import aec
from aec.study import Scenario, learning_curve, paper_config, simulate, sparse_path, steady_state
from aec.study.model import Model
from aec.study.moments import clip_moments
from aec.study.paths import Array
from aec.study.results import decibels, steady_db
from aec.study.transient import ForwardStep

TYPE_1 = Scenario(sparse_path(8))
UPDATES = 2000  # Every case here has settled after 1,500.
SAMPLED_INPUTS, SAMPLED_TAPS = 400_000, 12


def first_update(model: Model, as_printed: bool) -> Array:
    """The model's W after one forward step from zero taps, with G as it is once they have reached the path."""
    square: np.ndarray = np.outer(model.path, model.path).astype(np.float32)
    return ForwardStep(model, as_printed)(model.path, square, model.gains(np.abs(model.path)))[1]


def first_update_misses() -> list[float]:
    """How far that W is from one sampled on Gaussian inputs, as a share: in the full form, and as printed."""
    model, rng = Model(paper_config("pnsaf"), Scenario(sparse_path(3, SAMPLED_TAPS))), np.random.default_rng(0)
    steps, errors = model.step * model.gains(np.abs(model.path)), np.tile(model.path, (SAMPLED_INPUTS, 1))
    for row, norm, noise in zip(model.correlations, model.norms, model.noise_powers, strict=True):
        inputs = rng.multivariate_normal(np.zeros(SAMPLED_TAPS), linalg.toeplitz(row), SAMPLED_INPUTS)
        errors -= steps * inputs * (inputs @ model.path + rng.normal(0, noise**0.5, SAMPLED_INPUTS))[:, None] / norm
    sampled = errors.T @ errors / SAMPLED_INPUTS
    return [linalg.norm(first_update(model, printed) - sampled) / linalg.norm(sampled) for printed in (False, True)]


def expectation(function: Callable[[float], float], mean: float, spread: float, kinks: Sequence[float]) -> float:
    """Of a function of a Gaussian, by numerical integration."""

    def integrand(x: float) -> float:
        return function(x) * np.exp(-0.5 * ((x - mean) / spread) ** 2) / (spread * np.sqrt(2 * np.pi))

    low, high = mean - 9 * spread, mean + 9 * spread
    return integrate.quad(integrand, low, high, points=[x for x in kinks if low < x < high] or None, epsabs=1e-11)[0]


def printed_clip_square(mean: float, spread: float, threshold: float) -> float:
    """E{P^2} from its printed integrands, the last of which has a stray x."""
    kinks = (-threshold, threshold)
    return expectation(lambda x: threshold**2 * x if x > threshold else min(x * x, threshold**2), mean, spread, kinks)


def emse_and_bias(threshold: float, trials: int = 150, updates: int = 1000) -> dict[str, tuple[float, float]]:
    """PFBS-PNSAF's EMSE, and how much its large taps lose in all. Each is the engine's, then the model's."""
    path, rng, errors = TYPE_1.path, np.random.default_rng(0), []
    config = paper_config("pfbs-pnsaf", taps=path.size, threshold=threshold)
    for _ in range(trials):
        ref, noise = TYPE_1.draw(rng, updates * config.filter.bands)
        canceller = aec.EchoCanceller(8000, config)
        canceller.process(signal.lfilter(path, 1, ref) + noise, ref)
        errors.append(path - canceller.echo_path)
    theory = learning_curve(config, TYPE_1, updates)
    mean_band = linalg.toeplitz(Model(config, TYPE_1).correlations.mean(axis=0))
    return {
        "emse": (float(np.mean([error @ mean_band @ error for error in errors])), float(theory.emse[-1])),
        "bias": (np.sign(path) @ np.mean(errors, axis=0), np.sign(path) @ (path - theory.mean_taps[-1])),
    }


def departures() -> None:
    print("One update's W against a sampled one: {:.1%} off, and {:.0%} as printed".format(*first_update_misses()))
    for config in (paper_config("pnsaf"), paper_config("pfbs-pnsaf", threshold=9e-5)):
        print(f"{config.filter.algorithm} on TYPE-1: MSD {steady_db(simulate(config, TYPE_1, UPDATES)):.1f} dB")
        for name, as_printed in (("the model", False), ("as printed", True)):
            curve = learning_curve(config, TYPE_1, UPDATES, as_printed)
            print(f"  {name}: MSD {steady_db(curve.msd):.1f} dB, EMSE {steady_db(curve.emse):.1f} dB")
        msd, emse, _ = steady_state(config, TYPE_1)
        print(f"  the steady-state formula: MSD {decibels(msd):.1f} dB, EMSE {decibels(emse):.1f} dB")
    square = clip_moments(np.array(1.0), np.array(1.0), 0.5).square
    print(f"E{{P^2}}: {square:.3f}, and {printed_clip_square(1, 1, 0.5):.3f} as printed")


def claims() -> None:
    for nonzero in (4, 1):
        config, scenario = paper_config("pnsaf", subbands=8), Scenario(sparse_path(nonzero))
        gap = steady_db(learning_curve(config, scenario, UPDATES).msd) - steady_db(simulate(config, scenario, UPDATES))
        print(f"N 8, Q {nonzero}: the model's MSD against the engine's, {gap:+.1f} dB")
    found = emse_and_bias(3e-4)
    print("beta 3e-4: EMSE {:.1f} dB, and {:.1f} dB in the model".format(*decibels(found["emse"])))
    print("beta 3e-4: the large taps lose {:.4f}, and {:.4f} in the model".format(*found["bias"]))
    dense, config = Scenario(sparse_path(128)), paper_config("pfbs-pnsaf", threshold=1e-4)
    plain, proximal = (steady_db(simulate(one, dense, UPDATES)) for one in (paper_config("pnsaf"), config))
    print(f"Q 128, beta 1e-4: Delta {steady_state(config, dense).delta:+.2g}, MSD {proximal - plain:+.1f} dB")


if __name__ == "__main__":
    departures()
    claims()

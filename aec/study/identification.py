"""The experiments that test the paper's analysis, on its TYPE-1 and TYPE-2 systems."""

from functools import partial
from typing import NamedTuple

import numpy as np

from aec.config.settings import Config
from aec.study.paths import Array, g168_path, sparse_path
from aec.study.results import Effort, Panel, Result, decibels, samples_to_reach, steady_db
from aec.study.scenario import Scenario, paper_config
from aec.study.simulation import mean_deviations, on_all_cores
from aec.study.stability import are_stable
from aec.study.steady import steady_state, step_bounds
from aec.study.transient import learning_curve

STEP_SIZES = (0.2, 0.5, 0.8, 1.0, 1.3, 1.6, 1.8, 1.95)  # The engine takes none from 2 up.
THRESHOLDS = np.geomspace(1e-6, 1e-2, 13)
SETTLING = 50  # A run needs this times M / (mu (2 - mu)) samples to reach its steady state.


class Case(NamedTuple):
    panel: Panel
    label: str
    config: Config
    scenario: Scenario
    updates: int


def _systems() -> dict[str, Array]:
    return {f"TYPE-1, Q = {count}": sparse_path(count) for count in (1, 4, 8)} | {"TYPE-2": g168_path()}


def _settled_db(configs: list[Config], scenario: Scenario, effort: Effort) -> list[float]:
    """The steady-state MSD of configs that share a step size."""
    mu = configs[0].filter.step_size
    samples = round(SETTLING * scenario.path.size / max(mu * (2 - mu), 0.35)) + 4000
    return [steady_db(msd) for msd in mean_deviations(configs, scenario, samples, effort.trials, effort.seed)]


def step_size(effort: Effort) -> Result:
    """PNSAF's steady-state MSD against the step size."""
    result, counts = Result(), (2, 4, 8)
    for name, path in _systems().items():
        panel, scenario = result.panel(name, "Step size μ", "Steady-state MSD (dB)"), Scenario(path)
        grid = [[paper_config("pnsaf", subbands=bands, step_size=mu) for bands in counts] for mu in STEP_SIZES]
        measured = np.array([_settled_db(configs, scenario, effort) for configs in grid])
        predicted = decibels([[steady_state(config, scenario).msd for config in configs] for configs in grid])
        verdicts = np.array(list(on_all_cores(partial(are_stable, scenario=scenario, seed=effort.seed), grid)))
        columns = zip(counts, grid[0], measured.T, predicted.T, verdicts.T, strict=True)
        for bands, config, levels, formula, stable in columns:
            panel.add(f"N = {bands}", STEP_SIZES, np.where(stable, levels, np.inf))
            panel.add(f"N = {bands}", STEP_SIZES, formula, "theory")
            bounds = step_bounds(config, scenario)
            result.figures[f"{name}, N = {bands}"] = {
                "formula gap to μ 0.5 (dB)": float(np.abs(levels - formula)[np.less_equal(STEP_SIZES, 0.5)].max()),
                "largest stable μ": float(np.max(STEP_SIZES, where=stable, initial=0)),
                "mean bound": bounds.mean,
                "as printed": bounds.mean_as_printed,
            }
    return result


def learning_curves(effort: Effort) -> Result:
    """PNSAF's learning curves at several step sizes, theory over simulation."""
    result, scenario = Result(), Scenario(sparse_path(8))
    panel = result.panel("PNSAF, TYPE-1, Q = 8", log_x=True)
    updates = {0.1: 5000, 0.25: 2500, 0.5: 1500, 1.0: 1500, 1.5: 1500}
    cases = [Case(panel, f"μ = {mu}", paper_config("pnsaf", step_size=mu), scenario, n) for mu, n in updates.items()]
    return _against_theory(result, cases, effort)


def proximal_step(effort: Effort) -> Result:
    """PNSAF against PFBS-PNSAF, theory over simulation."""
    result, cases = Result(), []
    for name, scenario, threshold, updates in (
        ("TYPE-1, 30 dB", Scenario(sparse_path(8), 30), 9e-5, {0.25: 2500, 0.5: 1500}),
        ("TYPE-1, 20 dB", Scenario(sparse_path(8), 20), 1e-4, {0.25: 2500, 0.5: 1500}),
        ("TYPE-2, 30 dB", Scenario(g168_path(), 30), 5e-6, {0.5: 2500}),
    ):
        panel = result.panel(name, log_x=True)
        for mu, count in updates.items():
            for algorithm in ("pnsaf", "pfbs-pnsaf"):
                config = paper_config(algorithm, step_size=mu, threshold=threshold)
                cases.append(Case(panel, f"{algorithm}, μ = {mu}", config, scenario, count))
    return _against_theory(result, cases, effort)


def _against_theory(result: Result, cases: list[Case], effort: Effort) -> Result:
    def predict(case: Case) -> Array | None:
        if effort.quick and case.scenario.path.size > 128:  # That one takes longer than all the rest.
            return None
        return learning_curve(case.config, case.scenario, case.updates).msd

    for case, theory in zip(cases, list(on_all_cores(predict, cases)), strict=True):
        bands, path = case.config.filter.bands, case.scenario.path
        (msd,) = mean_deviations([case.config], case.scenario, case.updates * bands, effort.trials, effort.seed)
        case.panel.add_msd(case.label, msd, bands)
        figures = result.figures[f"{case.panel.title}, {case.label}"] = {
            "samples to -15 dB": samples_to_reach(msd, 10**-1.5 * float(path @ path), bands),
            "steady (dB)": steady_db(msd),
        }
        if theory is not None:
            case.panel.add_msd(case.label, theory, bands, "theory")
            figures["theory (dB)"] = steady_db(theory)
            figures["widest gap (dB)"] = float(np.abs(decibels(theory / msd)).max())
    return result


def threshold(effort: Effort) -> Result:
    """PFBS-PNSAF's steady-state MSD against the threshold, and under each penalty."""
    result, systems = Result(), _systems()
    axes = ("Threshold β", "Steady-state MSD against PNSAF's (dB)", True)
    by_system, by_penalty = result.panel("The l1 penalty", *axes), result.panel("TYPE-1, Q = 8", *axes)
    sweeps = [(by_system, name, path, "l1") for name, path in systems.items()]
    sweeps += [(by_penalty, name, systems[by_penalty.title], name) for name in ("l1", "reweighted-l1", "l0")]
    for panel, label, path, penalty in sweeps:
        configs = [paper_config("pfbs-pnsaf", threshold=beta, penalty=penalty) for beta in (0, *THRESHOLDS)]
        plain, *levels = _settled_db(configs, Scenario(path), effort)
        change = np.subtract(levels, plain)
        panel.add(label, THRESHOLDS, change)
        result.figures[label if panel is by_system else f"{panel.title}, {label}"] = {
            "PNSAF (dB)": plain,
            "best change (dB)": float(change.min()),
            "best β": float(THRESHOLDS[change.argmin()]),
            "largest β that helps": float(np.max(THRESHOLDS, where=change < 0, initial=0)),
        }
    return result

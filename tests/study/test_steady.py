import numpy as np
import pytest
from scipy import linalg

from aec.study import Scenario, g168_path, paper_config, simulate, sparse_path, steady_state, step_bounds
from aec.study.model import Model
from aec.study.results import decibels, steady_db


@pytest.mark.parametrize("algorithm", ["nsaf", "pnsaf"])
def test_the_formula_gives_minus_29_3_db_on_g168(algorithm):
    path = g168_path()
    state = steady_state(paper_config(algorithm), Scenario(path))
    assert decibels(state.msd / (path @ path)) == pytest.approx(-29.3, abs=0.15)
    assert state.delta == 0


def test_for_nlms_on_white_input_it_is_the_textbook_misadjustment():
    scenario = Scenario(sparse_path(8), pole=0)
    state = steady_state(paper_config("nlms", step_size=0.4, regularization=0), scenario)
    assert [state.msd, state.emse] == pytest.approx([0.4 / 1.6 * scenario.noise_power] * 2)


@pytest.mark.parametrize(("nonzero", "sign"), [(8, -1), (128, 1)])
def test_delta_says_whether_the_proximal_step_helps(nonzero, sign):
    scenario, config = Scenario(sparse_path(nonzero)), paper_config("pfbs-pnsaf", threshold=1e-4)
    plain, proximal = (steady_db(simulate(c, scenario, 2000, trials=10)) for c in (paper_config("pnsaf"), config))
    assert np.sign(steady_state(config, scenario).delta) == np.sign(proximal - plain) == sign


def test_without_regularization_the_limit_is_2_and_the_fastest_step_is_1():
    bounds = step_bounds(paper_config("pnsaf", regularization=0), Scenario(g168_path()))
    assert [bounds.mean_square, bounds.fastest] == pytest.approx([2, 1])


def test_the_mean_recursion_is_stable_past_theorem_1_and_up_to_our_bound():
    config, scenario = paper_config("pnsaf", subbands=8), Scenario(g168_path())
    model, bounds = Model(config, scenario), step_bounds(config, scenario)
    drive = model.gains(np.abs(model.path))[:, None] * linalg.toeplitz(model.correlations.T @ (1 / model.norms))
    assert bounds.mean * linalg.eigvals(drive).real.max() == pytest.approx(2)
    assert bounds.mean_as_printed < 0.5 * bounds.mean

import numpy as np
import pytest
from scipy import signal

from aec.study import Scenario, paper_config, sparse_path
from aec.study.identification import STEP_SIZES
from aec.study.results import decibels
from aec.study.stability import STABLE_DB, are_stable, noiseless_level_db
from tests import reference

PATH = sparse_path(1)


@pytest.mark.parametrize(("bands", "largest"), [(2, 1.6), (4, 1.0), (8, 0.5)])
@pytest.mark.parametrize(("seed", "rounding"), [(0, 0), (0, 1e-6), (0, -1e-6), (1, 0), (2, 0)])
def test_the_stable_range_hangs_on_neither_the_rounding_nor_the_seed(bands, largest, seed, rounding):
    configs = [paper_config("pnsaf", subbands=bands, step_size=mu) for mu in STEP_SIZES]
    levels = noiseless_level_db(configs, Scenario(PATH * (1 + rounding)), seed)
    assert list(levels < STABLE_DB) == [mu <= largest for mu in STEP_SIZES]
    assert np.abs(levels - STABLE_DB).min() > 20


def test_uniform_gains_are_stable_at_every_step():
    assert all(are_stable([paper_config("nsaf", subbands=8, step_size=mu) for mu in STEP_SIZES], Scenario(PATH)))


@pytest.mark.parametrize(("mu", "is_stable"), [(0.5, True), (0.8, False)])
def test_the_papers_equations_in_double_precision_give_the_same_verdict(mu, is_stable):
    config = paper_config("pnsaf", subbands=8, step_size=mu, taps=PATH.size)
    ref, _ = Scenario(PATH).draw(np.random.default_rng(0), 20_000)
    _, taps = reference.cancel(config.filter, signal.lfilter(PATH, 1, ref), ref)
    assert (decibels(np.sum((PATH - taps) ** 2) / (PATH @ PATH)) < STABLE_DB) == is_stable
    assert are_stable([config], Scenario(PATH)) == [is_stable]

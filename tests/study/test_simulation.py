import numpy as np
import pytest
from scipy import signal

import aec.study
from aec.errors import AecError
from aec.study import Scenario, g168_path, paper_config, simulate, sparse_path
from aec.study.paths import shifted
from aec.study.results import samples_to_reach, steady_db
from aec.study.simulation import DIVERGED, deviations, echo_of, mean_deviations
from tests import reference

SCENARIO = Scenario(sparse_path(8))


@pytest.mark.parametrize(
    ("algorithm", "samples", "level_db"),
    [("nsaf", 3260, -29.3), ("pnsaf", 1070, -29.4), ("pfbs-pnsaf", 1030, -31.1), ("auto-pfbs-pnsaf", 770, -31.5)],
)
def test_the_known_figures_on_g168_reproduce_from_a_cold_start(algorithm, samples, level_db):
    path, config, curves = g168_path(), paper_config(algorithm, taps=512, zeta=-0.5, threshold=5e-6), []
    for seed in range(50):
        ref, noise = Scenario(path).draw(np.random.default_rng(seed), 20_000)
        curves.append(deviations(config, echo_of(ref, [path]) + noise, ref, [path]))
    misalignment = np.mean(curves, axis=0) / (path @ path)
    assert samples_to_reach(misalignment, 0.01, 4) == pytest.approx(samples, rel=0.25)
    assert steady_db(misalignment) == pytest.approx(level_db, abs=1)


def test_each_point_is_the_deviation_after_that_update():
    path = sparse_path(4, 50)
    config, (ref, noise) = paper_config("pfbs-pnsaf", taps=50), Scenario(path).draw(np.random.default_rng(0), 400)
    mic = signal.lfilter(path, 1, ref) + noise
    curve = deviations(config, mic, ref, [path])
    for updates in (15, 40, 100):
        _, taps = reference.cancel(config.filter, mic[: 4 * updates], ref[: 4 * updates])
        assert curve[updates - 1] == pytest.approx(np.sum((path - taps) ** 2), rel=1e-3)


def test_the_seed_alone_decides_the_result():
    first, again, other = (simulate(paper_config("pnsaf"), SCENARIO, 100, 6, seed) for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_a_later_path_takes_over_exactly_halfway():
    (msd,) = mean_deviations([paper_config("pnsaf")], SCENARIO, 8000, 3, later_path=shifted(SCENARIO.path, 12))
    assert msd[999] < 0.01 < 0.5 < msd[1000]
    assert msd[-1] < 0.01


def test_a_run_that_diverges_stays_finite():
    path = sparse_path(1)
    msd = simulate(paper_config("pnsaf", subbands=16, step_size=1.9), Scenario(path), 500, trials=2)
    assert np.isfinite(msd).all()
    assert msd[-1] == pytest.approx(DIVERGED * (path @ path))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: Scenario(np.zeros(4)), "not all zero"),
        (lambda: Scenario([1, np.nan]), "finite"),
        (lambda: Scenario([1], pole=1), "pole"),
        (lambda: sparse_path(200), "nonzero"),
        (lambda: simulate("pnsaf", SCENARIO, 10, trials=0), "one trial"),
        (lambda: simulate("linear", SCENARIO, 10), "paper's structure"),
    ],
)
def test_bad_input_is_refused_with_its_cause(call, cause):
    with pytest.raises(AecError, match=cause):
        call()


def test_the_public_names_stay():
    names = "Scenario g168_path learning_curve paper_config simulate sparse_path steady_state step_bounds"
    assert aec.study.__all__ == names.split()

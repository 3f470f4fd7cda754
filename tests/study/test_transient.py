import numpy as np
import pytest
from scipy import linalg, signal

from aec.dsp.multiband.filterbank import analysis_filters
from aec.errors import AecError
from aec.study import Scenario, learning_curve, paper_config, simulate, sparse_path
from aec.study.model import Model
from aec.study.results import decibels, steady_db
from benchmarks.theory import emse_and_bias, first_update, first_update_misses

SCENARIO = Scenario(sparse_path(8))


def test_the_subband_statistics_are_those_of_the_filtered_signals():
    model = Model(paper_config("pnsaf"), SCENARIO)
    ref, noise = SCENARIO.draw(np.random.default_rng(0), 400_000)
    for h, row, noise_power in zip(analysis_filters(4), model.correlations, model.noise_powers, strict=True):
        band = signal.lfilter(h, 1, ref)
        assert [np.mean(band * np.roll(band, lag)) for lag in range(6)] == pytest.approx(row[:6], abs=0.02 * row[0])
        assert signal.lfilter(h, 1, noise).var() == pytest.approx(noise_power, rel=0.02)


@pytest.mark.parametrize("taps", [12, 200])
def test_the_printed_form_is_the_papers_recursion_in_plain_matrices(taps):
    model = Model(paper_config("pnsaf"), Scenario(sparse_path(3, taps)))
    w, after = np.outer(model.path, model.path), first_update(model, as_printed=True)
    g, expected = model.step * np.diag(model.gains(np.abs(model.path))), w.copy()
    for row, norm, noise in zip(model.correlations, model.norms, model.noise_powers, strict=True):
        r = linalg.toeplitz(row)
        expected += g @ (r @ w @ r + r * np.trace(w @ r) + noise * r) @ g / norm**2 - (g @ r @ w + w @ r @ g) / norm
    assert np.abs(after - expected).max() < 1e-5 * np.abs(w).max()


def test_gaussian_inputs_follow_the_full_form_and_not_the_printed_one():
    misses = first_update_misses()
    assert misses[0] < 0.01
    assert misses[1] > 0.2


@pytest.mark.parametrize(("step", "updates"), [(0.25, 1800), (0.5, 1200)])
@pytest.mark.parametrize("algorithm", ["nsaf", "pnsaf", "pfbs-pnsaf"])
def test_theory_is_within_1_db_of_the_engine_at_steady_state(algorithm, step, updates):
    config = paper_config(algorithm, step_size=step, threshold=9e-5)
    theory, measured = learning_curve(config, SCENARIO, updates).msd, simulate(config, SCENARIO, updates, trials=30)
    assert steady_db(theory) == pytest.approx(steady_db(measured), abs=1)
    assert np.abs(decibels(theory / measured)).max() < 5


def test_the_emse_and_the_bias_toward_zero_are_the_engines():
    found = emse_and_bias(3e-4)
    (emse, predicted_emse), (bias, predicted) = found["emse"], found["bias"]
    assert decibels(predicted_emse / emse) == pytest.approx(0, abs=1)
    assert bias > 0
    assert predicted == pytest.approx(bias, rel=0.3)


def test_a_model_that_diverges_ends_in_infinity():
    curve = learning_curve(paper_config("nsaf", step_size=1.9), Scenario(sparse_path(2, 8)), 200)
    assert np.isfinite(curve.msd[0])
    assert curve.msd[-1] == np.inf


@pytest.mark.parametrize(
    ("algorithm", "settings", "cause"),
    [
        ("auto-pfbs-pnsaf", {}, "does not cover"),
        ("pnsaf", {"proportionate_rule": "pnlms"}, "ipnlms"),
        ("pfbs-pnsaf", {"penalty": "l0"}, "penalty l1"),
        ("pnsaf", {"regularization": "auto"}, "needs a number"),
    ],
)
def test_what_the_theory_does_not_cover_is_refused(algorithm, settings, cause):
    with pytest.raises(AecError, match=cause):
        learning_curve(paper_config(algorithm, **settings), SCENARIO, 10)

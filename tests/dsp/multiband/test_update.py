import numpy as np
import pytest
from scipy import signal

import aec
from aec.dsp.multiband.algorithms import ALGORITHMS
from aec.dsp.multiband.filterbank import analysis_filters
from tests import reference


def sparse_call(length=1920, taps=100):
    rng = np.random.default_rng(1)
    ref = signal.lfilter([1], [1, -0.8], rng.normal(size=length))
    path = rng.normal(size=taps) * (rng.random(taps) < 0.1)
    return signal.lfilter(path, 1, ref) + 0.05 * rng.normal(size=length), ref


def assert_matches_reference(preset, overrides, tolerance=2e-5):
    config = aec.load_config(preset, {"filter.taps": 100, "filter.regularization": 0.001} | overrides)
    mic, ref = sparse_call()
    canceller = aec.EchoCanceller(16000, config)
    out = canceller.process(mic, ref)
    expected_out, expected_taps = reference.cancel(config.filter, mic, ref)
    assert np.linalg.norm(out - expected_out) < tolerance * np.linalg.norm(mic)
    assert np.linalg.norm(canceller.echo_path - expected_taps) < tolerance * np.linalg.norm(expected_taps)


@pytest.mark.parametrize("rule", ["ipnlms", "pnlms"])
@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_every_algorithm_matches_the_papers_equations(algorithm, rule):
    # sgn(psi) is discontinuous: one tap that rounds to the other side of zero moves by 2 beta.
    tolerance = 3e-4 if "qnsaf" in algorithm else 2e-5
    assert_matches_reference(algorithm, {"filter.subbands": 4, "filter.proportionate_rule": rule}, tolerance)


@pytest.mark.parametrize("bands", [1, 2, 3, 5, 8, 16, 24, 32, 64])
def test_any_number_of_subbands_matches_the_papers_equations(bands):
    assert_matches_reference("pfbs-pnsaf", {"filter.subbands": bands, "filter.taps": 200, "filter.step_size": 0.2})


@pytest.mark.parametrize("penalty", ["reweighted-l1", "l0"])
def test_the_other_penalties_match_their_equations(penalty):
    assert_matches_reference("pfbs-pnsaf", {"filter.penalty": penalty, "filter.threshold": 1e-4}, 2e-4)


@pytest.mark.parametrize(("bands", "length"), [(2, 17), (4, 33), (8, 65), (64, 513)])
def test_the_bank_has_the_papers_length_and_is_60_db_down(bands, length):
    filters = analysis_filters(bands)
    assert filters.shape == (bands, length)
    frequency, response = signal.freqz(filters[0], worN=8192)
    stopband = frequency > (0.5 + 1.1) * np.pi / bands
    assert 20 * np.log10(np.abs(response[stopband]).max() / np.abs(response).max()) < -59


@pytest.mark.parametrize(("preset", "divisor"), [("nsaf", 8), ("pnsaf", 100)])
def test_auto_regularization_is_the_papers_rule_for_speech(preset, divisor):
    mic, ref = sparse_call(16000)
    outputs = [
        aec.EchoCanceller(
            16000, aec.load_config(preset, {"filter.taps": 100, "filter.subbands": 8, "filter.regularization": delta})
        ).process(mic, ref)[-4000:]
        for delta in ("auto", 20 * ref.var() / divisor, 40 * ref.var() / divisor)
    ]
    assert np.std(outputs[0] - outputs[1]) < 0.2 * np.std(outputs[0] - outputs[2])

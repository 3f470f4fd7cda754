import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from aec.dsp.suppressor.features import FEATURES
from aec.dsp.suppressor.frames import BANDS
from aec.dsp.suppressor.network import shipped_weights
from simulation.calls import Move, echo_of
from simulation.random_calls import random_call
from simulation.sources import chords, far_speech, near_speech
from training.examples import CHUNK, make_example


@pytest.fixture(scope="module")
def corpus():
    music = [chords(np.random.default_rng(0), 3, 16000)]
    return {
        "speech": np.split(20 * far_speech(8), 4) + np.split(20 * near_speech(6), 3),
        "music": music,
        "noise": music,
    }


@settings(derandomize=True, database=None, deadline=None, max_examples=30)
@given(st.integers(0, 300), st.integers(0, 300), st.integers(1, 999), st.integers(0, 999))
def test_a_jump_and_a_move_fall_on_the_microphones_clock(delay, later_delay, jump, move):
    played, time = np.random.default_rng(0).normal(size=1000), np.arange(1000)
    heard = echo_of(
        played, 16000, np.array([0.5]), {0: delay, jump: later_delay}, 0, Move(np.array([-2.0]), time >= move)
    )
    source = time - np.where(time < jump, delay, later_delay)
    np.testing.assert_allclose(heard, np.where(time < move, 0.5, -2) * played[source] * (source >= 0), atol=1e-12)


def test_a_positive_drift_makes_the_delay_grow():
    click = np.zeros(16000 * 11)
    click[160000] = 1
    assert echo_of(click, 16000, np.ones(1), {0: 5}, drift_ppm=100).argmax() == 160000 + 5 + 16


@pytest.mark.parametrize("seed", range(12))
def test_a_random_call_is_repeatable_and_makes_a_training_example(corpus, seed):
    call, again = (random_call(np.random.default_rng(seed), corpus) for _ in range(2))
    np.testing.assert_array_equal(call.mic, again.mic)
    assert len(call.mic) == len(call.ref) == len(call.voice) == len(call.wanted)
    features, magnitudes = make_example(call, shipped_weights())
    assert len(features) == len(magnitudes) >= CHUNK
    assert features.shape[1:] == (BANDS, FEATURES) and np.isfinite(magnitudes).all()

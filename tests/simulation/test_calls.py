import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from aec.dsp.suppressor.features import FEATURES
from aec.dsp.suppressor.frames import BANDS
from aec.dsp.suppressor.network import COMPRESSION
from simulation.calls import Move, call, echo_of
from simulation.random_calls.calls import random_call
from training.examples import CHUNK, FEATURE_SCALE, make_example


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


@pytest.mark.parametrize("seed", range(24))
def test_a_random_call_is_repeatable_and_makes_a_training_example(corpus, seed):
    scene, again = (random_call(np.random.default_rng(seed), corpus) for _ in range(2))
    np.testing.assert_array_equal(scene.mic, again.mic)
    assert len(scene.mic) == len(scene.ref) == len(scene.voice) == len(scene.wanted)
    example = make_example(scene)
    assert len(example) >= CHUNK
    assert example["features"].shape[1:] == (BANDS, FEATURES)
    assert all(np.isfinite(example[name]).all() for name in example.dtype.names)
    residual, wanted, echo = (
        example[name].astype(float) ** (1 / COMPRESSION) for name in ("residual", "wanted", "echo")
    )
    assert np.all(residual <= 1.02 * (wanted + echo) + 1e-4)  # Amplitudes: the parts line up with their sum.


@pytest.mark.parametrize("rate", [16000, 32000, 48000])
def test_an_examples_magnitudes_are_those_that_the_engine_saw(rate):
    scene = call(seconds=3, rate=rate, voice_from_s=1, noise_db=-20)
    example = make_example(scene)[20:]
    decibels = 20 / COMPRESSION * np.log10(example["residual"][:, 0].astype(float) + 1e-6)
    shape = decibels - 10 * np.log10(np.mean(10 ** (decibels / 10), axis=1, keepdims=True))
    seen = 20 * (example["features"][..., 23] / FEATURE_SCALE - 1)
    assert np.abs(seen - shape)[shape > -50].max() < 1

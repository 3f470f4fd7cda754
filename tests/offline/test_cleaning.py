import numpy as np
import pytest
import soxr

import aec
from simulation import calls
from simulation.devices import drifted, overdriven
from simulation.signals import erle_db
from simulation.sources import far_speech, near_speech
from tests.offline.recordings import RATE, babble, call, echo_of, late_erle_db

pytestmark = pytest.mark.filterwarnings("ignore::aec.AecWarning")


@pytest.mark.parametrize("config", ["default", "linear"])
@pytest.mark.parametrize("rate", [8000, 44100, 96000])
def test_the_voice_stays_where_it_was(config, rate):
    voice = near_speech(2, rate)[:-3]
    out = aec.cancel(voice, np.zeros(100), rate, aec.load_config(config, {"highpass.cutoff_hz": 0}))
    assert out.shape == voice.shape
    assert erle_db(voice, out - voice) > 15


@pytest.mark.parametrize("dtype", [np.int16, np.float32, np.float64])
def test_returns_the_microphones_type(dtype):
    mic, ref = call()
    mic = (mic * (32768 if dtype == np.int16 else 1)).astype(dtype)
    out = aec.cancel(mic, ref, RATE)
    assert out.dtype == dtype
    assert late_erle_db(mic, out) > 20


@pytest.mark.parametrize("length", [0, 1, 300])
def test_takes_very_short_recordings(length):
    mic, ref = call()
    assert aec.cancel(mic[:length], ref[:length], RATE, two_pass=True).shape == (length,)


@pytest.mark.parametrize("ref_channels", [2, 6])
def test_cleans_every_microphone_channel(ref_channels):
    mic, ref = call()
    mics = np.stack([mic, echo_of(ref, delay_ms=52, seed=1)], axis=1)
    out = aec.cancel(mics, np.tile(ref[:, None], ref_channels), RATE, "linear")
    assert min(late_erle_db(mics[:, channel], out[:, channel]) for channel in range(2)) > 20


def test_the_centre_of_a_surround_reference_plays_on_both_sides():
    centre, left, right = (babble(12, seed) for seed in range(3))
    surround = np.column_stack([0.3 * left, 0.3 * right, centre, 0 * left, 0.2 * right, 0.2 * left])
    sides = (surround[:, side] + 0.707 * (centre + surround[:, 4 + side]) for side in range(2))
    mic = sum(echo_of(played, seed=seed) for seed, played in enumerate(sides))
    assert late_erle_db(mic, aec.cancel(mic, surround, RATE, "linear")) > 24


def test_wild_samples_do_not_spread_through_the_resampler():
    mic, ref = (soxr.resample(x, RATE, 96000) for x in call())
    damaged = mic.copy()
    damaged[1000], ref[2000] = np.nan, np.inf
    assert late_erle_db(mic, aec.cancel(damaged, ref, 96000, "linear")) > 20


@pytest.mark.parametrize("ppm", [0, 150])
def test_two_passes_make_the_opening_as_clean_as_the_rest(ppm):
    mic, ref = call(12)
    mic = drifted(mic, ppm)
    once, twice = (aec.cancel(mic, ref, RATE, "linear", two_pass=two) for two in (False, True))
    opening = slice(2 * RATE)
    assert erle_db(mic[opening], twice[opening]) > late_erle_db(mic, once) - 3
    assert erle_db(mic[opening], twice[opening]) > erle_db(mic[opening], once[opening]) + 10


def test_a_fixed_delay_is_not_applied_on_top_of_the_alignment():
    mic, ref = call()
    config = aec.load_config("nsaf", {"delay.fixed_ms": 45})
    np.testing.assert_array_equal(aec.cancel(mic, ref, RATE, config), aec.cancel(mic, ref, RATE, "nsaf"))


def test_refuses_channels_first_and_impossible_rates():
    with pytest.raises(aec.AecError, match="time first"):
        aec.cancel(np.zeros((2, 1000)), np.zeros(1000), RATE)
    with pytest.raises(aec.AecError, match="192000"):
        aec.cancel(np.zeros(10), np.zeros(10), 384000)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "trouble", [{"noise_db": -25}, {"loudspeaker": overdriven}, {"gates": True}], ids=["noise", "overdrive", "gate"]
)
def test_two_passes_never_leave_more_echo_than_one(seed, trouble):
    scene, opening = calls.call(seed, 10, **trouble), slice(2 * RATE)
    once, twice = (aec.cancel(scene.mic, scene.ref, RATE, two_pass=two) for two in (False, True))
    assert erle_db(once[opening], twice[opening]) > -0.1


def test_two_passes_keep_a_voice_that_talks_from_the_start():
    scene = calls.call(seconds=14, voice_from_s=0)
    scene.mic[scene.span(4)] -= scene.voice[scene.span(4)]
    outputs = (aec.cancel(scene.mic, scene.ref, RATE, two_pass=two) for two in (False, True))
    once_db, twice_db = (erle_db(scene.voice[: 4 * RATE], (out - scene.voice)[: 4 * RATE]) for out in outputs)
    assert twice_db > once_db + 3


@pytest.mark.parametrize("delay_ms", [0, 5, 400])
@pytest.mark.parametrize("hiss", [0, 1e-3])
def test_aligning_does_not_cost_the_first_phrase_after_the_near_end_has_talked(delay_ms, hiss):
    ref = np.pad(far_speech(8), (8 * RATE, 0)) + np.random.default_rng(0).normal(0, hiss, 16 * RATE)
    scene = calls.call(ref=ref, delay_ms=delay_ms, noise_db=-45)
    scene.mic[scene.span(0, 7)] += near_speech(7)
    scene.out = aec.cancel(scene.mic, scene.ref, RATE)
    assert scene.erle_db(8, 11) > 35

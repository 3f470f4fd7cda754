import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import aec
from simulation.calls import call
from simulation.signals import erle_db
from simulation.sources import LEVEL, far_speech, near_speech

TARGET = {"gain.target_dbfs": -20}


def level_db(samples):
    return 10 * np.log10(np.mean(np.square(samples, dtype=float)))


def talker(dbfs, seconds, rate=16000, speech=near_speech):
    return np.clip(speech(seconds, rate) / LEVEL * 10 ** (dbfs / 20), -1, 1)


def levelled(mic, rate=16000, preset="default", overrides=TARGET):
    mic = mic + np.random.default_rng(0).normal(0, 1e-4, len(mic))
    return aec.EchoCanceller(rate, aec.load_config(preset, overrides)).process(mic, 0 * mic)


@pytest.mark.parametrize("speech", [near_speech, far_speech])
@pytest.mark.parametrize(("rate", "preset"), [(16000, "default"), (48000, "denoise"), (16000, "linear")])
@pytest.mark.parametrize("dbfs", [-45, -10])
def test_brings_a_talker_to_the_target_within_5_s_unclipped(dbfs, rate, preset, speech):
    out = levelled(talker(dbfs, 12, rate, speech), rate, preset)
    assert level_db(out[5 * rate :]) == pytest.approx(-20, abs=3)
    assert np.abs(out).max() < 0.9


@pytest.mark.parametrize(("first", "second"), [(-45, -10), (-10, -45)])
def test_follows_a_change_of_talker(first, second):
    out = levelled(np.concatenate([talker(first, 7), talker(second, 13)]))
    assert level_db(out[13 * 16000 :]) == pytest.approx(-20, abs=3)
    assert np.abs(out).max() < 0.9


def test_keeps_the_rise_and_fall_of_speech():
    mic = talker(-35, 21)
    before, after = (x[7 * 16000 :].reshape(-1, 3200).std(axis=1) for x in (levelled(mic, overrides={}), levelled(mic)))
    assert np.std(20 * np.log10(after / before)[before > 0.3 * before.mean()]) < 1


@pytest.mark.parametrize("rate", [16000, 48000])
def test_lifts_neither_echo_nor_noise_in_a_pause(rate):
    scene = call(rate=rate, ref=np.pad(far_speech(12, rate), (7 * rate, 5 * rate)), noise_db=-45)
    scene.mic[: 6 * rate] += talker(-45, 6, rate)
    plain, out = scene.run("default").out, scene.run("default", TARGET).out
    assert erle_db(out[scene.span(4, 6)], plain[scene.span(4, 6)]) > 15
    for pause in (scene.span(9, 19), scene.span(20)):
        assert erle_db(out[pause], plain[pause]) == pytest.approx(0, abs=0.5)


def test_does_not_count_its_gain_as_echo_removed_or_left():
    scene = call(seconds=12, voice_from_s=3)
    plain = scene.run("default").canceller.stats
    assert scene.run("default", {"gain.target_dbfs": -10}).canceller.stats == plain


@settings(derandomize=True, database=None, deadline=None, max_examples=15)
@given(st.lists(st.floats(-55, 20), min_size=2, max_size=4), st.floats(-40, -6), st.sampled_from([8000, 44100]))
def test_no_sample_passes_the_ceiling(levels_db, target_dbfs, rate):
    mic = np.concatenate([near_speech(2, rate) / LEVEL * 10 ** (level / 20) for level in levels_db])
    assert 0 < np.abs(levelled(mic, rate, overrides={"gain.target_dbfs": target_dbfs})).max() < 0.8901

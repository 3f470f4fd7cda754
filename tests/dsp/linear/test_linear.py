"""The `linear` preset in each condition of a real room."""

import numpy as np
import pytest

import aec
from aec.dsp.multiband.algorithms import ALGORITHMS
from simulation.calls import EVENT_S, call
from simulation.signals import erle_db, highpassed
from simulation.sources import chords, far_speech, near_speech


@pytest.mark.parametrize("seed", range(3))
def test_stays_converged_through_double_talk(seed):
    scene = call(seed, 16, voice_from_s=10).run()
    assert scene.erle_db(7, 10) > 30
    assert scene.voice_db(10) > 25


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_step_control_works_with_every_algorithm(algorithm):
    assert call(voice_from_s=9).run("linear", {"filter.algorithm": algorithm}).voice_db(9) > 12


def test_the_paper_alone_comes_apart_in_double_talk():
    assert call(delay_ms=5, voice_from_s=9).run("auto-pfbs-pnsaf").voice_db(9) < 10


@pytest.mark.parametrize("seed", range(3))
def test_follows_a_moved_laptop(seed):
    assert call(seed, 16, moves=True).run().erle_db(EVENT_S + 4) > 20


@pytest.mark.parametrize("trouble", [{"moves": True}, {"jump_ms": 300}, {"loudspeaker": np.sign}])
def test_is_never_louder_than_the_microphone_for_long(trouble):
    scene = call(**trouble).run()
    assert min(scene.erle_db(start, start + 0.5) for start in np.arange(0, 13.5, 0.5)) > -1


@pytest.mark.parametrize("delay_ms", [0, 3, 150, 600, 990])
def test_finds_any_delay_up_to_a_second(delay_ms):
    scene = call(delay_ms=delay_ms).run()
    assert scene.canceller.stats.delay_ms == pytest.approx(delay_ms, abs=1)
    assert scene.erle_db(8) > 28


def test_the_search_limit_is_a_setting():
    assert not call(delay_ms=1500).run().canceller.stats.echo_found
    assert call(delay_ms=1500).run("linear", {"delay.max_ms": 2000}).erle_db(8) > 26


def test_a_fixed_delay_serves_without_the_search():
    assert call(delay_ms=500).run("linear", {"delay.search": False, "delay.fixed_ms": 495}).erle_db(8) > 26


@pytest.mark.parametrize("hz", [200, 440, 2345])
def test_a_steady_tone_is_not_taken_for_clipping(hz):
    scene = call(ref=0.05 * np.sin(2 * np.pi * hz * np.arange(7 * 16000) / 16000), delay_ms=5)
    scene.mic, scene.ref = scene.mic[16000:], scene.ref[16000:]  # Without the tone's start, which has a higher peak.
    assert scene.run().erle_db(3) > 40


def test_a_clipped_microphone_does_not_spoil_the_path():
    scene = call()
    scene.mic = np.clip(scene.mic, -3 * scene.mic.std(), 3 * scene.mic.std())
    assert scene.run().erle_db(8) > 24


@pytest.mark.parametrize("seed", range(3))
def test_is_not_misled_by_musics_periodicity(seed):
    scene = call(seed, ref=chords(np.random.default_rng(seed), 14, 16000), delay_ms=620).run()
    assert scene.canceller.stats.delay_ms == pytest.approx(620, abs=3)
    assert scene.erle_db(8) > 15


@pytest.mark.parametrize("far_end", ["speech", "noise", "music"])
def test_finds_no_echo_where_there_is_none(far_end):
    rng = np.random.default_rng(0)
    ref = {"speech": None, "noise": rng.normal(0, 1e-3, 14 * 16000), "music": chords(rng, 14, 16000)}[far_end]
    scene = call(ref=ref, echo_db=-300, voice_from_s=0).run()
    assert not scene.canceller.stats.echo_found
    np.testing.assert_allclose(scene.out, highpassed(scene.mic, 16000), atol=1e-6)


def test_hiss_before_the_first_word_does_no_harm():
    hiss = np.random.default_rng(0).normal(0, 3e-5, 14 * 16000)
    ref = hiss + np.concatenate([np.zeros(5 * 16000), far_speech(9)])
    assert call(ref=ref, delay_ms=300, noise_db=-40).run().erle_db(7, 10) > 17


@pytest.mark.parametrize("jump_ms", [-100, -40, -2, 2, 2.53, 20, 100])
@pytest.mark.parametrize("rate", [16000, 48000])
def test_follows_a_jump_within_a_quarter_second_of_speech_and_keeps_the_path(jump_ms, rate):
    scene = call(seconds=10, rate=rate, delay_ms=150, jump_ms=jump_ms).run()
    is_speech = scene.mic[scene.span(EVENT_S)].reshape(-1, rate // 100).var(axis=1) > 0.03 * scene.mic.var()
    due_s = EVENT_S + (np.flatnonzero(is_speech)[24] + 1) / 100
    assert scene.erle_db(due_s, due_s + 1) > 24
    assert scene.canceller.stats.delay_ms == pytest.approx(150 + jump_ms, abs=0.3)


def test_follows_a_jump_during_double_talk():
    assert call(jump_ms=20, voice_from_s=EVENT_S - 1).run().voice_db(EVENT_S + 1) > 18


@pytest.mark.parametrize(("delay_ms", "jump_ms"), [(80, 400), (20, 950), (970, -950), (500, -300)])
def test_keeps_the_path_through_a_long_jump(delay_ms, jump_ms):
    assert call(seconds=11, delay_ms=delay_ms, jump_ms=jump_ms).run().erle_db(EVENT_S + 1) > 28


@pytest.mark.parametrize(("delay_ms", "jump_ms"), [(80, 3), (80, 700), (700, -650)])
def test_keeps_the_path_through_a_jump_in_a_pause(delay_ms, jump_ms):
    ref = np.concatenate([far_speech(6), np.zeros(3 * 16000), far_speech(3)])
    scene = call(ref=ref, delay_ms=delay_ms, jump_ms=jump_ms).run()
    onset_s = 9 + np.argmax(np.abs(scene.mic[scene.span(9)]) > 0.3 * scene.mic.std()) / 16000
    assert scene.erle_db(onset_s + 0.25, onset_s + 1.25) > 25


@pytest.mark.parametrize("drift_ppm", [-300, -150, 150, 300])
def test_tracks_drift(drift_ppm):
    scene = call(drift_ppm=drift_ppm).run()
    assert scene.canceller.stats.drift_ppm == pytest.approx(drift_ppm, abs=3)
    assert scene.erle_db(8) > 28


@pytest.mark.parametrize("drift_ppm", [-2300, 2300])
def test_follows_a_cheap_clock(drift_ppm):
    scene = call(seconds=20, delay_ms=150, drift_ppm=drift_ppm, voice_from_s=15).run()
    assert scene.canceller.stats.drift_ppm == pytest.approx(drift_ppm, abs=20)
    assert scene.erle_db(11, 15) > 25
    assert scene.voice_db(15) > 18


@pytest.mark.parametrize(("preset", "rate"), [("linear", 16000), ("default", 16000), ("default", 44100)])
def test_holding_the_microphone_cancels_an_echo_that_comes_before_its_reference(preset, rate):
    scene = call(rate=rate, delay_ms=-60, voice_from_s=10).run(preset, {"delay.hold_mic_ms": 80})
    assert scene.canceller.latency_samples == aec.EchoCanceller(rate, preset).latency_samples + 0.08 * rate
    assert scene.canceller.stats.delay_ms == pytest.approx(-60, abs=1)
    assert scene.erle_db(6, 10) > 28
    assert scene.voice_db(10) > 20


def test_cancels_stereo_as_two_paths():
    left, right = far_speech(14), near_speech(14)
    scene = call(ref=np.stack([0.9 * left + 0.3 * right, 0.3 * left + 0.9 * right], axis=1)).run()
    assert scene.erle_db(8) > 24
    assert scene.canceller.echo_path.shape == (4096, 2)


def test_two_identical_channels_work_as_well_as_mono():
    scene = call()
    mono = scene.run().erle_db(4)
    scene.ref = np.stack([scene.ref, scene.ref], axis=1)
    assert scene.run().erle_db(4) > mono - 1.5


@pytest.mark.parametrize("rate", [8000, 11025, 22050, 24000, 32000, 44100, 48000])
def test_works_at_every_rate_with_no_latency(rate):
    scene = call(rate=rate).run()
    assert scene.canceller.latency_samples == 0
    assert scene.erle_db(8) > 27


@pytest.mark.parametrize(("mic_gain", "ref_gain"), [(2**-12, 1), (1, 2**-12), (2**15, 2**15), (2**8, 2**-8)])
def test_nothing_depends_on_absolute_gain(mic_gain, ref_gain):
    scene = call(voice_from_s=9)
    expected = scene.run().out
    scene.mic, scene.ref = scene.mic * mic_gain, scene.ref * ref_gain
    assert erle_db(expected, scene.run().out / mic_gain - expected) > 40


def test_keeps_the_path_through_a_long_pause():
    ref = np.concatenate([far_speech(10), np.zeros(20 * 16000), far_speech(2)])
    assert call(ref=ref).run().erle_db(30) > 25


def test_keeps_the_path_while_the_microphone_is_muted():
    scene = call(seconds=20)
    scene.mic[scene.span(8, 18)] = 0
    assert scene.run().erle_db(18.01, 19) > 20
    assert not scene.out[scene.span(8.2, 18)].any()


def test_stats_follow_the_call():
    scene, canceller = call(), aec.EchoCanceller(16000, "linear")
    assert canceller.stats == aec.Stats(0, 0, 0, False, "idle")
    canceller.process(near_speech(0.5), scene.ref[:8000])
    assert canceller.stats.state == "searching"
    stats = scene.run().canceller.stats
    assert (stats.state, stats.echo_found) == ("cancelling", True)
    assert stats.erle_db == pytest.approx(scene.erle_db(11), abs=5)


def test_notices_when_the_echo_goes_and_when_it_returns():
    scene, canceller = call(seconds=30), aec.EchoCanceller(16000, "linear")
    unplugged = scene.span(6, 22)
    scene.mic[unplugged] = near_speech(16)
    canceller.process(scene.mic[: unplugged.stop], scene.ref[: unplugged.stop])
    assert not canceller.stats.echo_found
    out = canceller.process(scene.mic[unplugged.stop :], scene.ref[unplugged.stop :])
    assert erle_db(scene.mic[-48000:], out[-48000:]) > 20

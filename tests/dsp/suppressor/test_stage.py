"""The `default` preset, on voices that the network was not trained on."""

import numpy as np
import pytest

from simulation.calls import EVENT_S, call
from simulation.devices import overdriven
from simulation.random_calls.draw import Draw
from simulation.random_calls.music import Note, instrument, singer
from simulation.signals import erle_db, highpassed, lost_db
from simulation.sources import LEVEL, chords, far_speech


@pytest.mark.parametrize("rate", [8000, 11025, 16000, 22050, 44100, 48000])
def test_removes_a_distorted_echo_and_keeps_the_voice_at_every_rate(rate):
    scene = call(rate=rate, loudspeaker=overdriven, voice_from_s=9)
    linear_voice_db = scene.run("linear").voice_db(9)
    assert scene.erle_db(4, 9) < 20
    assert scene.run("default").erle_db(4, 9) > 35
    assert scene.voice_db(9) > linear_voice_db - 1
    assert erle_db(scene.voice[scene.span(9)], scene.out[scene.span(9)]) == pytest.approx(0, abs=1.5)


@pytest.mark.parametrize("seed", range(3))
def test_keeps_a_singer_who_is_in_tune_with_the_loudspeaker(seed):
    draw = Draw(np.random.default_rng(seed), {}, 16000, 16 * 16000)
    tune = [Note(16000 * second, 1, 196 * 2 ** (step / 12)) for second, step in enumerate(draw.rng.integers(0, 10, 16))]
    scene, song = (
        call(ref=LEVEL * instrument(draw, tune)),
        LEVEL * singer(draw, tune) * (np.arange(draw.length) > 8 * 16000),
    )
    scene.mic += song
    assert scene.run("default").erle_db(4, 8) > 30
    assert erle_db(song[scene.span(9)], scene.out[scene.span(9)]) == pytest.approx(0, abs=3)


def test_leaves_the_voice_whole_in_a_steady_room():
    scene = call(seconds=16, voice_from_s=10).run("default")
    assert scene.erle_db(5, 10) > 45
    assert scene.voice_db(10) > 23


@pytest.mark.parametrize("seed", range(3))
def test_keeps_the_first_word_of_someone_who_has_listened_for_long(seed):
    scene = call(seed, 32, voice_from_s=30).run("default")
    start_s = np.argmax(np.abs(scene.voice) > LEVEL / 10) / scene.rate
    word = scene.span(start_s, start_s + 0.2)
    assert lost_db(highpassed(scene.voice, scene.rate)[word], scene.out[word]) < 1


def test_covers_the_first_seconds_of_a_call():
    assert call(seconds=3, delay_ms=150).run("default").erle_db(0, 2) > 18


@pytest.mark.parametrize("seed", range(6))
def test_does_not_take_a_first_echo_that_comes_late_for_a_voice(seed):
    ref = np.pad(far_speech(14)[16000 * seed :][: 3 * 16000], (8000, 0))
    assert call(seed, ref=ref, delay_ms=450).run("default").erle_db(0.5, 2.95) > 45


def test_covers_the_first_word_after_a_long_hiss():
    ref = np.random.default_rng(0).normal(0, 6e-4, 8 * 16000) + np.pad(far_speech(2), (6 * 16000, 0))
    assert call(ref=ref, noise_db=-32).run("default").erle_db(6) > 22


@pytest.mark.parametrize("event", [{"jump_ms": 3}, {"jump_ms": -40}, {"moves": True}], ids=str)
@pytest.mark.parametrize("seed", range(3))
def test_covers_a_jump_or_a_move(event, seed):
    assert call(seed, seconds=11, **event).run("default").erle_db(EVENT_S) > 20


def test_removes_the_echo_of_music():
    assert call(ref=chords(np.random.default_rng(0), 12, 16000)).run("default").erle_db(6) > 35


@pytest.mark.parametrize("rate", [16000, 48000])
@pytest.mark.parametrize("far_end", ["silent", "faint hiss", "on headphones"])
def test_passes_low_voices_and_music_untouched_where_there_is_no_echo(rate, far_end):
    rng = np.random.default_rng(0)
    ref = {"silent": np.zeros(9 * rate), "faint hiss": rng.normal(0, 1e-4, 9 * rate)}.get(far_end)
    scene = call(seconds=9, rate=rate, ref=ref, echo_db=-300, voice_from_s=0)
    scene.mic += chords(rng, 9, rate) + 0.05 * np.sin(2 * np.pi * 85 * np.arange(9 * rate) / rate)
    settled = scene.span(5 if far_end == "on headphones" else 0, 8.9)
    np.testing.assert_allclose(scene.run("default").out[settled], highpassed(scene.mic, rate)[settled], atol=1e-6)


def test_hardly_touches_a_voice_on_headphones_before_it_is_sure():
    assert call(seconds=4, echo_db=-300, voice_from_s=0.5).run("default").voice_db(0) > 12


def test_passes_the_voice_untouched_once_the_far_end_has_stopped():
    scene = call(ref=np.pad(far_speech(6), (0, 5 * 16000)), voice_from_s=7).run("default")
    np.testing.assert_allclose(scene.out[scene.span(7)], highpassed(scene.mic, 16000)[scene.span(7)], atol=1e-6)


def test_strength_trades_echo_against_voice():
    scene, echo, voice = call(loudspeaker=overdriven, voice_from_s=9), [], []
    for strength in ("off", "gentle", "normal", "strong"):
        scene.run("default", {"suppressor.strength": strength, "suppressor.comfort_noise": False})
        echo.append(scene.erle_db(3, 9))
        voice.append(np.dot(scene.out, scene.voice))
    assert np.all(np.diff(echo) > 2)
    assert np.all(np.diff(voice) < 0)


def test_strength_0_is_the_linear_preset():
    scene = call(seconds=3)
    np.testing.assert_array_equal(scene.run("linear").out, scene.run("default", {"suppressor.strength": 0}).out)


@pytest.mark.parametrize(("mic_gain", "ref_gain"), [(2**-8, 1), (1, 2**-4), (2**15, 2**15)])
def test_works_at_any_level(mic_gain, ref_gain):
    scene = call(seconds=8, loudspeaker=overdriven)
    expected = scene.run("default").erle_db(2)
    scene.mic, scene.ref = scene.mic * mic_gain, scene.ref * ref_gain
    assert scene.run("default").erle_db(2) == pytest.approx(expected, abs=1)

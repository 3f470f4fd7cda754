"""The `default` preset, on voices that the network was not trained on."""

import numpy as np
import pytest
from scipy import signal

from simulation.calls import EVENT_S, call
from simulation.devices import overdriven
from simulation.signals import erle_db, highpassed
from simulation.sources import chords, far_speech


def band(samples, rate, low_hz, high_hz):
    return signal.sosfiltfilt(signal.butter(8, (low_hz, high_hz), "bandpass", fs=rate, output="sos"), samples)


def with_treble(speech, seed):
    """Add hiss from 9 to 18 kHz that follows the speech's upper band, as fricatives do."""
    hiss = band(np.random.default_rng(seed).normal(size=len(speech)), 48000, 9000, 18000)
    envelope = signal.sosfilt(signal.butter(1, 40, fs=48000, output="sos"), np.abs(band(speech, 48000, 3000, 7500)))
    return speech + hiss * envelope


@pytest.mark.parametrize("rate", [8000, 11025, 16000, 22050, 44100, 48000])
def test_removes_a_distorted_echo_and_keeps_the_voice_at_every_rate(rate):
    scene = call(rate=rate, loudspeaker=overdriven, voice_from_s=9)
    linear_voice_db = scene.run("linear").voice_db(9)
    assert scene.erle_db(4, 9) < 20
    assert scene.run("default").erle_db(4, 9) > 35
    assert scene.voice_db(9) > linear_voice_db - 1
    assert erle_db(scene.voice[scene.span(9)], scene.out[scene.span(9)]) == pytest.approx(0, abs=1.5)


def test_leaves_the_voice_whole_in_a_steady_room():
    scene = call(seconds=16, voice_from_s=10).run("default")
    assert scene.erle_db(5, 10) > 45
    assert scene.voice_db(10) > 23


def test_covers_the_first_seconds_of_a_call():
    assert call(seconds=3, delay_ms=150).run("default").erle_db(0, 2) > 18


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


def test_comfort_noise_holds_the_background_near_the_rooms_level():
    scene = call(ref=np.pad(far_speech(9), (2 * 16000, 0)), loudspeaker=overdriven, noise_db=-35)

    def levels_db(comfort_noise):
        out = scene.run("default", {"suppressor.strength": "strong", "suppressor.comfort_noise": comfort_noise}).out
        return 10 * np.log10(out[4 * 16000 :].reshape(-1, 3200).var(axis=1) / out[8000:32000].var())

    filled = levels_db(True)
    assert filled.min() > -6 and filled.max() < 1.5
    assert levels_db(False).min() < -8


def test_at_48_khz_echo_above_8_khz_goes_and_the_voice_keeps_its_treble():
    ref = with_treble(far_speech(16, 48000), 0) * (np.arange(16 * 48000) < 13 * 48000)
    scene = call(rate=48000, ref=ref, voice_from_s=9)
    voice = with_treble(scene.voice, 1)
    scene.mic += voice - scene.voice
    mic, out, voice = (band(samples, 48000, 9000, 18000) for samples in (scene.mic, scene.run("default").out, voice))
    alone, both, after = scene.span(3, 9), scene.span(9, 13), scene.span(14)
    assert erle_db(mic[alone], out[alone]) > 30
    assert erle_db(voice[both], out[both]) == pytest.approx(0, abs=3)
    assert erle_db(mic[after], out[after]) == pytest.approx(0, abs=0.1)


@pytest.mark.parametrize(("mic_gain", "ref_gain"), [(2**-8, 1), (1, 2**-4), (2**15, 2**15)])
def test_works_at_any_level(mic_gain, ref_gain):
    scene = call(seconds=8, loudspeaker=overdriven)
    expected = scene.run("default").erle_db(2)
    scene.mic, scene.ref = scene.mic * mic_gain, scene.ref * ref_gain
    assert scene.run("default").erle_db(2) == pytest.approx(expected, abs=1)

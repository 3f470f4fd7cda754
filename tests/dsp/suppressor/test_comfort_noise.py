import numpy as np
import pytest
from scipy import signal

from simulation.calls import call
from simulation.devices import overdriven
from simulation.signals import erle_db, filtered, highpassed, unit
from simulation.sources import LEVEL, chords, far_speech


def in_noise(rate, colour, noise_db, silent_s=2):
    scene = call(
        rate=rate, ref=np.pad(far_speech(9, rate), (silent_s * rate, 0)), loudspeaker=overdriven, noise_db=-200
    )
    noise = np.random.default_rng(1).normal(size=len(scene.mic))
    noise = unit(filtered(noise, rate, "low", 400, 1) if colour == "dark" else noise) * LEVEL * 10 ** (noise_db / 20)
    scene.mic += noise
    return scene, highpassed(noise, rate)


def levels_db(scene, noise):
    """Of each 200 ms of the output, against the noise."""
    return 10 * np.log10(scene.out[scene.span(4)].reshape(-1, scene.rate // 5).var(axis=1) / noise.var())


@pytest.mark.parametrize("rate", [8000, 16000, 48000])
@pytest.mark.parametrize(("colour", "noise_db"), [("white", -35), ("dark", -20), ("dark", -45)])
def test_holds_the_background_at_the_rooms_level(rate, colour, noise_db):
    scene, noise = in_noise(rate, colour, noise_db)
    assert np.abs(levels_db(scene.run("default"), noise)).max() < 1.5


def test_holds_it_at_a_strong_setting_too():
    scene, noise = in_noise(16000, "white", -35)
    assert np.abs(levels_db(scene.run("default", {"suppressor.strength": "strong"}), noise)).max() < 1.5


def test_has_the_rooms_colour_up_to_the_top_of_the_treble():
    scene, noise = in_noise(48000, "dark", -25)
    out = scene.run("default", {"suppressor.strength": 2}).out[scene.span(4)]
    (hz, got), (_, room) = (signal.welch(samples, 48000, nperseg=1024) for samples in (out, noise))
    for low_hz in (125, 250, 500, 1000, 2000, 4000, 8000):
        octave = (hz >= low_hz) & (hz < 2 * low_hz)
        assert 10 * np.log10(got[octave].sum() / room[octave].sum()) == pytest.approx(0, abs=1.5)


def test_finds_the_level_between_words_when_the_far_end_talks_from_the_start():
    scene, noise = in_noise(16000, "dark", -30, silent_s=0)
    assert np.median(levels_db(scene.run("default"), noise)) == pytest.approx(0, abs=1.5)


def test_the_background_drops_out_without_it():
    scene, noise = in_noise(16000, "white", -35)
    assert levels_db(scene.run("default", {"suppressor.comfort_noise": False}), noise).min() < -8


@pytest.mark.parametrize("seed", range(3))
def test_is_not_learned_from_an_echo_that_never_pauses(seed):
    scene = call(seed, ref=chords(np.random.default_rng(seed), 20, 16000), loudspeaker=overdriven, noise_db=-60)
    without = scene.run("default", {"suppressor.comfort_noise": False}).out
    added = scene.run("default").out - without
    assert erle_db(scene.wanted, added) > -1.5


def test_goes_down_with_the_noise():
    scene, noise = in_noise(16000, "dark", -20)
    assert np.median(levels_db(scene.run("denoise", {"noise.reduction_db": 12}), noise)) == pytest.approx(-12, abs=1.5)


@pytest.mark.parametrize("hiss_dbfs", [-60, -42])
def test_a_call_that_opens_with_the_lines_hiss_keeps_its_background_once_it_has_faded_in(hiss_dbfs):
    scene, noise = in_noise(16000, "dark", -25)
    scene.ref += np.random.default_rng(2).normal(0, 10 ** (hiss_dbfs / 20), len(scene.ref))
    out, room = (samples[scene.span(0.1, 1.5)].reshape(-1, 1600) for samples in (scene.run("default").out, noise))
    assert np.abs(10 * np.log10(out.var(axis=1) / room.var(axis=1))).max() < 2


def test_a_click_at_both_ends_does_not_mute_the_hiss_after_it():
    (scene, noise), rng = in_noise(16000, "white", -35), np.random.default_rng(2)
    scene.ref += rng.normal(0, 1e-3, len(scene.ref))
    scene.mic[scene.span(0.11, 0.12)] += rng.normal(0, 0.015, 160)
    scene.ref[scene.span(0.07, 0.08)] += rng.normal(0, 0.008, 160)
    span = scene.span(0.15, 0.3)
    assert erle_db(noise[span], scene.run("default").out[span]) == pytest.approx(0, abs=1)


@pytest.mark.parametrize(("start_s", "end_s"), [(0, 0.1), (0, 1), (5, 5.05), (4, 7)])
def test_digital_silence_stays_silent_and_is_not_taken_for_the_room(start_s, end_s):
    scene, noise = in_noise(16000, "white", -35)
    scene.mic[scene.span(start_s, end_s)] = 0
    out = scene.run("default").out
    after = out[scene.span(max(end_s + 0.2, 2))][: 3 * 16000].reshape(-1, 3200)
    assert 10 * np.log10(after.var(axis=1).min() / noise.var()) > -1.5
    if end_s - start_s > 0.5:
        assert erle_db(noise[scene.span(start_s + 0.2, end_s - 0.1)], out[scene.span(start_s + 0.2, end_s - 0.1)]) > 30


def test_is_not_added_under_a_voice():
    scene = call(loudspeaker=overdriven, voice_from_s=8, noise_db=-30)
    without = scene.run("default", {"suppressor.comfort_noise": False}).out
    added = (scene.run("default").out - without).reshape(-1, 320).var(axis=1)
    loud = scene.voice.reshape(-1, 320).std(axis=1) > LEVEL / 2
    assert np.median(added[loud]) < 0.01 * np.median(added[200:400])


@pytest.mark.parametrize("rate", [16000, 48000])
@pytest.mark.parametrize("gap_s", [0.1, 0.25])
def test_is_not_added_where_a_devices_own_gate_has_closed(rate, gap_s):
    scene, noise = in_noise(rate, "dark", -25)
    starts_s = (4, 6.5, 9)
    for start_s in starts_s:
        scene.mic[scene.span(start_s, start_s + gap_s)] *= 1e-4  # Not digital silence, which counts as a mute.
    without = scene.run("default", {"suppressor.comfort_noise": False}).out
    added = scene.run("default").out - without
    for start_s in starts_s:
        closed = scene.span(start_s + 0.04, start_s + gap_s - 0.01)
        assert erle_db(noise[closed], added[closed]) > 35

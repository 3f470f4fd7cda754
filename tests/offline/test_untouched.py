"""Where there is no echo, a recording is left exactly as it was, and it is nowhere worse than the stream leaves it."""

from unittest.mock import patch

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

import aec
from simulation.random_calls.calls import random_call
from simulation.signals import delayed, erle_db, filtered, lost_db, speech_spectra
from simulation.sources import chords, far_speech, near_speech
from tests.offline.recordings import RATE, clean, echo_of, save

pytestmark = pytest.mark.filterwarnings("ignore::aec.AecWarning")


def room_tone(seconds, rate):
    """Rumble, mains hum, hiss and a little DC."""
    rng, time = np.random.default_rng(1), np.arange(seconds * rate) / rate
    rumble = 0.05 * filtered(rng.normal(size=len(time)), rate, "lowpass", 40) * np.sqrt(rate / RATE)
    return rumble + 0.003 * np.sin(2 * np.pi * 50 * time) + rng.normal(0, 3e-4, len(time)) + 0.002


def two_turns(rate, delay_ms=50, hiss=0.0):
    """The far end talks from 2 to 6 s and from 11 to 13 s, and the user in between. Returns mic, ref and the rest."""
    far, length = far_speech(6, rate), 15 * rate
    ref = delayed(far[: 4 * rate], 2 * rate, length) + delayed(far[4 * rate :], 11 * rate, length)
    ref = ref + np.random.default_rng(2).normal(0, hiss, length)
    wanted = room_tone(15, rate) + delayed(near_speech(2, rate), 8 * rate, length)
    return echo_of(ref, rate, delay_ms) + wanted, ref, wanted


def band_db(samples, rate, low_hz, high_hz):
    power = np.abs(np.fft.rfft(samples * np.hanning(len(samples)))) ** 2
    frequencies = np.fft.rfftfreq(len(samples), 1 / rate)
    return 10 * np.log10(power[(frequencies >= low_hz) & (frequencies < high_hz)].sum())


@pytest.mark.parametrize(
    ("rate", "name", "subtype"),
    [(16000, "a.wav", "PCM_16"), (44100, "a.flac", "PCM_24"), (48000, "a.wav", "FLOAT"), (96000, "a.wav", "PCM_32")],
)
def test_a_file_with_no_echo_keeps_every_sample(tmp_path, rate, name, subtype):
    """Limited music, from the first sample on, while the far end talks into a headset."""
    music = np.clip(30 * chords(np.random.default_rng(0), 5, rate), -1, 1) * 0.999
    soundfile.write(mic := tmp_path / name, np.column_stack([music, music[::-1]]), rate, subtype)
    clean(mic, save(tmp_path / "ref.wav", far_speech(5)), out := mic.with_stem("out"), "default")
    np.testing.assert_array_equal(soundfile.read(out)[0], soundfile.read(mic)[0])


@pytest.mark.parametrize("dtype", [np.int16, np.float32, np.float64])
def test_so_does_an_array(dtype):
    mic = ((near_speech(5) + room_tone(5, RATE)) * (32768 if dtype == np.int16 else 1)).astype(dtype)
    np.testing.assert_array_equal(aec.cancel(mic, far_speech(5), RATE), mic)


@pytest.mark.parametrize(
    ("rate", "delay_ms", "hiss"), [(8000, 50, 0), (16000, 300, 0), (16000, 50, 1e-4), (44100, 20, 0), (96000, 50, 0)]
)
def test_from_a_second_after_the_far_end_the_samples_are_the_microphones(rate, delay_ms, hiss):
    mic, ref, wanted = two_turns(rate, delay_ms, hiss)
    out = aec.cancel(mic, ref, rate)
    for start_s, end_s in ((0, 1.99), (7, 10.99), (14, 15)):
        span = slice(round(start_s * rate), round(end_s * rate))
        np.testing.assert_array_equal(out[span], mic[span])
    echo, left = (filtered(one - wanted, rate, "highpass", 200, 4)[2 * rate :] for one in (mic, out))
    assert erle_db(echo, left) > 25


@pytest.mark.parametrize("rate", [16000, 48000, 96000])
def test_the_rooms_tone_runs_through_the_joins_without_a_click(rate):
    mic, ref, _ = two_turns(rate)
    out = aec.cancel(mic, ref, rate)
    edges_hz = [edge for edge in (0, 35, 70, 300, 3000, 7000, 20000) if edge < rate / 2] + [rate / 2]
    before_the_join = slice(round(6.5 * rate), round(6.85 * rate))
    for band in zip(edges_hz, edges_hz[1:], strict=False):
        heard_db, left_db = (band_db(one[before_the_join], rate, *band) for one in (mic, out))
        assert left_db == pytest.approx(heard_db, abs=1.5)
    for span in (slice(round(1.9 * rate), round(2.04 * rate)), slice(round(6.5 * rate), 7 * rate)):
        assert np.abs(np.diff(out[span])).max() < 1.5 * np.abs(np.diff(mic[span])).max()


def test_the_rumble_stays_while_the_far_end_talks_but_not_its_bass():
    mic, ref, wanted = two_turns(RATE)
    bass = 0.1 * np.sin(2 * np.pi * 80 * np.arange(len(ref)) / RATE) * (np.abs(ref) > 0)
    out, turn = aec.cancel(mic + delayed(bass, 800, len(ref)), ref + bass, RATE), slice(3 * RATE, 6 * RATE)
    assert band_db(out[turn], RATE, 5, 40) == pytest.approx(band_db(wanted[turn], RATE, 5, 40), abs=4)
    assert band_db(out[turn], RATE, 75, 85) < band_db(bass[turn], RATE, 75, 85) - 25


def test_comfort_noise_does_not_bring_back_a_thump_in_the_echo():
    ref, turn = np.pad(far_speech(8), (2 * RATE, 0)), slice(5 * RATE, 7 * RATE)
    thump = delayed(0.005 * np.hanning(RATE // 5), 6 * RATE, len(ref))
    mic = echo_of(ref, RATE, 50) + thump + np.random.default_rng(0).normal(0, 1e-3, len(ref))
    assert band_db(aec.cancel(mic, ref, RATE)[turn], RATE, 0, 10) < band_db(thump[turn], RATE, 0, 10) - 10


@pytest.mark.parametrize("rate", [96000, 192000])
def test_sound_over_22_khz_stays_unless_it_is_echo(rate):
    mic, ref, _ = two_turns(rate)
    time, turn = np.arange(len(mic)) / rate, slice(3 * rate, 6 * rate)
    own = 0.01 * (np.sin(2 * np.pi * 23000 * time) + np.sin(2 * np.pi * 30000 * time) * (time % 1 < 0.5))
    played = filtered(np.random.default_rng(3).normal(size=len(ref)) * ref, rate, "bandpass", (36000, 42000), 6)
    mic = mic + own + 0.5 * delayed(played, rate // 20, len(ref))
    out = aec.cancel(mic, ref + played, rate)
    kept, also_kept, removed = (
        band_db(mic[turn], rate, *band) - band_db(out[turn], rate, *band)
        for band in ((22000, 24000), (29000, 31000), (36000, 42000))
    )
    assert abs(kept) < 0.2 and abs(also_kept) < 0.2 and removed > 15


@pytest.mark.parametrize(
    ("settings", "band_hz"), [({"noise.reduction_db": 20}, (300, 8000)), ({"highpass.cutoff_hz": 150}, (0, 70))]
)
def test_settings_that_ask_for_more_than_echo_removal_apply_everywhere(settings, band_hz):
    mic = room_tone(5, RATE)
    out = aec.cancel(mic, far_speech(5), RATE, aec.load_config("default", settings))
    assert band_db(out, RATE, *band_hz) < band_db(mic, RATE, *band_hz) - 10


def test_without_alignment_a_file_is_exactly_the_stream(tmp_path):
    mic, ref, _ = (one.astype(np.float32) for one in two_turns(RATE))
    files = [save(tmp_path / name, sound, subtype="FLOAT") for name, sound in (("mic.wav", mic), ("ref.wav", ref))]
    clean(*files, tmp_path / "out.wav", "default", aligns=False)
    canceller = aec.EchoCanceller(RATE)
    live = canceller.process(mic, ref)[canceller.latency_samples :]
    np.testing.assert_array_equal(soundfile.read(tmp_path / "out.wav", dtype="float32")[0][: len(live)], live)


def removed_db(call, out):
    """How far the echo fell where it stood over all else, up to 40 dB. Giving back the room's noise costs nothing."""
    echo, wanted, got = (speech_spectra(one, call.rate) ** 2 for one in (call.mic - call.wanted, call.wanted, out))
    left = np.maximum(got - 4 * wanted, 0)[echo > 10 * wanted].sum()
    return -10 * np.log10(max(left / (echo.sum() + 1e-30), 1e-4))


# The test has its own mix, so that its seeds keep their calls when training's mix changes. Of other seeds, about one in
# 70 fails: docs/benchmarks.md says which echoes a file keeps.
KINDS = {
    "ordinary": 0.38, "eventful": 0.11, "lesson": 0.04, "returning": 0.03, "headphones": 0.1, "late echo": 0.13,
    "alone": 0.21,
}  # fmt: skip


@patch("simulation.random_calls.calls.KINDS", KINDS)
@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(seed=st.integers(0, 10**6))
def test_a_file_is_never_worse_than_the_stream(corpus, seed):
    call = random_call(np.random.default_rng(seed), corpus).run("default")
    out = aec.cancel(call.mic, call.ref, call.rate)
    assert removed_db(call, out) > removed_db(call, call.out) - 3
    if call.voice.any():
        assert lost_db(call.voice, out, call.rate) < lost_db(call.voice, call.out, call.rate) + 0.5


@pytest.mark.parametrize(
    ("kind", "seed"),
    [
        ("ordinary", 25),  # Music matches best a bar too early,
        ("ordinary", 332),  # or a bar too late.
        ("eventful", 3095),  # A phrase that comes twice matches better than its echo.
        ("returning", 0),  # In a mix, the survey misses an echo that comes sooner at first.
        ("returning", 294),  # It finds the returning voice, and misses the echo.
        ("eventful", 668),  # The echo is 21 dB under the room's own sound.
        ("late echo", 3760),  # It is 20 dB under an instrument, and too short for the engine to be sure of its delay.
    ],
)
def test_nor_is_it_in_calls_that_are_hard_to_line_up(monkeypatch, corpus, kind, seed):
    monkeypatch.setattr("simulation.random_calls.calls.KINDS", {kind: 1.0})
    test_a_file_is_never_worse_than_the_stream.hypothesis.inner_test(corpus, seed)


def test_the_far_ends_hiss_goes_where_the_loudspeaker_lifts_it():
    rng, pause = np.random.default_rng(0), slice(7 * RATE, 9 * RATE)
    hiss, talks = rng.normal(0, 2e-4, 14 * RATE), np.abs(np.arange(14 * RATE) / RATE - 7.5) > 2
    mic = echo_of(far_speech(14) * talks + hiss * np.where(talks, 1, 10))
    out = aec.cancel(mic, far_speech(14) * talks + hiss, RATE)
    assert erle_db(mic[pause], out[pause]) > 10


def test_an_echo_with_no_likeness_to_its_reference_is_still_removed():
    ref = far_speech(10)
    spectra = signal.stft(ref, nperseg=512)[2]
    scrambled = np.abs(spectra) * np.exp(2j * np.pi * np.random.default_rng(0).random(spectra.shape))
    mic = echo_of(signal.istft(scrambled, nperseg=512)[1][: len(ref)])
    assert erle_db(mic, aec.cancel(mic, ref, RATE)) > erle_db(mic, aec.EchoCanceller(RATE).process(mic, ref)) - 1 > 6


def test_so_is_that_of_a_steady_tone():
    ref = 0.1 * np.sin(2 * np.pi * 440 * np.arange(5 * RATE) / RATE)
    mic = echo_of(ref)
    assert erle_db(mic[RATE:], aec.cancel(mic, ref, RATE)[RATE:]) > 25

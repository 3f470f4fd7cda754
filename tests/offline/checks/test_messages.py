"""Whatever keeps echo in a recording, or harms its voice, is said. Nothing is said of a good one."""

import re
import warnings

import numpy as np
import pytest

import aec
from aec.media.read.libsndfile_track import raw_format
from simulation import calls
from simulation.devices import drifted
from simulation.recorders import Sound, record
from simulation.signals import erle_db, filtered, lost_db
from simulation.sources import near_speech
from tests.offline.recordings import RATE, babble, call, clean, echo_of, save


def warnings_of(mic, ref, config="default"):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        aec.cancel(np.float32(mic), np.float32(ref), RATE, config)
    assert all((one.category, one.filename) == (aec.AecWarning, __file__) for one in caught)
    return [str(one.message) for one in caught]


def seconds_in(warning):
    return [60 * int(minutes) + int(seconds) for minutes, seconds in re.findall(r"(\d+):(\d\d)", warning)]


def conversation(seed=0):
    """The far end alone, both, and the near end alone."""
    ref = np.pad(babble(12, seed), (0, 4 * RATE))
    return echo_of(ref, seed=seed) + np.pad(near_speech(8), (8 * RATE, 0)), ref


def assert_is_unmixed(mic, ref, voice):
    """The far end talks alone for the first 7 s."""
    assert warnings_of(mic, ref) == []
    out = aec.cancel(np.float32(mic), np.float32(ref), RATE)
    assert lost_db(voice, out) < 1
    assert erle_db(mic[: 7 * RATE], out[: 7 * RATE]) > 25


@pytest.mark.parametrize(("gain", "late_s"), [(1, 0), (0.3, 0), (2, 0), (1, 3.2)])
def test_a_mix_with_the_microphone_needs_no_warning(gain, late_s):
    mic, ref = conversation()
    assert_is_unmixed(mic, np.pad(ref + gain * mic, (round(late_s * RATE), 0)), np.pad(near_speech(8), (8 * RATE, 0)))


@pytest.mark.parametrize(("gain", "late_s"), [(1, 0), (0.3, 0), (1, 0.2)])
def test_nor_does_a_mix_that_holds_the_voice_without_the_echo(gain, late_s):
    ref = np.pad(babble(14), (0, RATE))
    voice = np.pad(near_speech(8), (7 * RATE, 0))
    assert_is_unmixed(2 * echo_of(ref) + voice, np.pad(ref + gain * voice, (round(late_s * RATE), 0)), voice)


def test_a_replay_names_the_tracks_of_a_mix_also_after_a_lossy_codec(tmp_path):
    mic, ref = conversation()
    path = record(tmp_path / "obs.mkv", [Sound(track, RATE, "aac", 48000) for track in (mic + ref, mic)])
    (warning,) = clean(path, None, None, mic_track=2, ref_track=1, aligns=False).warnings
    assert f"track 1 of {path} has the voice of track 2 of {path}" in warning


@pytest.mark.parametrize("has_room", [True, False])
def test_a_delay_that_goes_to_and_fro_is_no_mix(has_room):
    ref = babble(30)
    heard = echo_of(ref) if has_room else 0.5 * np.roll(ref, 800)
    mic = np.where(np.arange(len(ref)) // (5 * RATE) % 2, np.roll(heard, 1600), heard)
    assert warnings_of(mic, ref) == []
    assert erle_db(mic, aec.cancel(mic, ref, RATE)) > 15


def test_refuses_the_same_audio_in_another_coding(tmp_path):
    mic = conversation()[0]
    video = record(tmp_path / "a.mkv", [Sound(np.column_stack([mic, mic]), RATE, "aac", 48000, layout="stereo")], 1)
    with pytest.raises(aec.AecError, match="same audio"):
        clean(video, save(tmp_path / "export.mp3", mic, 44100), tmp_path / "out.wav")
    assert not (tmp_path / "out.wav").exists()


@pytest.mark.parametrize(("delay", "ppm"), [(0, 0), (800, 0), (800, 80)])
def test_a_line_that_loops_the_far_end_back_is_no_mix(delay, ppm):
    _, ref = conversation()
    mic = drifted(0.5 * np.roll(ref, delay), ppm)[: 15 * RATE] + np.pad(near_speech(7), (8 * RATE, 0))
    assert warnings_of(mic, ref) == []


def test_nor_is_one_that_filters_it():
    _, ref = conversation()
    assert warnings_of(0.5 * np.roll(filtered(ref, RATE, "highpass", 600), 500), ref) == []


@pytest.mark.parametrize("config", ["default", "linear"])
@pytest.mark.parametrize("seed", range(3))
def test_a_voice_that_is_kept_is_not_taken_for_echo(config, seed):
    scene = calls.call(seed, 24, voice_from_s=6)
    assert warnings_of(scene.mic + 2 * scene.voice, scene.ref, config) == []


def test_warns_of_a_reference_that_ends_early():
    ref = babble(30)
    (warning,) = warnings_of(echo_of(ref), ref[: 12 * RATE])
    assert "ref ends early" in warning and seconds_in(warning) == [12, 30]


@pytest.mark.parametrize(("start", "end"), [(0, 9), (10, 25)])
def test_gives_the_times_that_the_reference_lacks(tmp_path, start, end):
    ref = babble(40)
    lacking = save(tmp_path / "ref.wav", np.delete(ref, slice(start * RATE, end * RATE)))
    summary = clean(save(tmp_path / "mic.wav", echo_of(ref)), lacking, None)
    (warning,) = summary.warnings
    assert "has nothing for" in warning and seconds_in(warning) == [start, end]
    assert summary.echo_left_s == [pytest.approx([start, end], abs=0.4)]
    assert summary.erle_db < 8 and summary.figures()["Best ERLE"] == "-"
    assert summary.verdict().startswith(f"Echo may remain in {end - start} s of the 40 s")


@pytest.mark.parametrize("start", [0, 10])
def test_also_of_a_short_lack_while_the_far_end_talks(tmp_path, start):
    ref = babble(24)
    lacking = save(tmp_path / "ref.wav", np.delete(ref, slice(start * RATE, (start + 2) * RATE)))
    summary = clean(save(tmp_path / "mic.wav", echo_of(ref)), lacking, None)
    assert summary.echo_left_s == [pytest.approx([start, start + 2], abs=0.4)]


@pytest.mark.parametrize("starts", [[10.2], [6.2, 14.2, 22.2]])
def test_gives_the_times_in_which_zeros_stand_for_the_reference(tmp_path, starts):
    ref = babble(30)
    holed = ref.copy()
    for start in starts:
        holed[round(start * RATE) :][: 5 * RATE // 2] = 0
    summary = clean(save(tmp_path / "mic.wav", echo_of(ref)), save(tmp_path / "ref.wav", holed), None, "default")
    assert any("has nothing for" in warning for warning in summary.warnings)
    assert summary.echo_left_s == [pytest.approx([start, start + 2.5], abs=0.2) for start in starts]


@pytest.mark.parametrize("voice_from_s", [-0.5, 0.5], ids=["cuts in", "answers"])
def test_a_far_end_that_stops_dead_for_a_voice_has_lost_nothing(voice_from_s):
    ref, voice = babble(30), np.zeros(30 * RATE)
    for start in (6.2, 14.2, 22.2):
        ref[round(start * RATE) :][: 3 * RATE] = 0
        voice[round((start + voice_from_s) * RATE) :][: 2 * RATE] = near_speech(3)[RATE:]
    assert warnings_of(echo_of(ref) + voice, ref) == []


def test_nor_has_a_reference_that_starts_before_the_far_end_talks():
    ref = np.pad(babble(10), (3 * RATE, 0))
    assert warnings_of(echo_of(ref) + np.pad(near_speech(2), (0, 11 * RATE)), ref[2 * RATE :]) == []


def test_gives_the_times_in_which_the_echo_was_not_followed(tmp_path):
    ref = babble(45)
    mic = save(tmp_path / "mic.wav", np.delete(echo_of(ref), slice(14 * RATE, 29 * RATE)))
    summary = clean(mic, save(tmp_path / "ref.wav", ref), None, aligns=False)
    assert summary.echo_left_s == [pytest.approx([14, 30], abs=2)]
    assert any("Echo remains from 0:14 to 0:30" in warning for warning in summary.warnings)


def test_gives_the_times_in_which_the_reference_is_of_something_else():
    ref = babble(40)
    wrong = np.concatenate([ref[: 14 * RATE], babble(12, seed=1), ref[26 * RATE :]])
    (warning,) = [one for one in warnings_of(echo_of(ref), wrong, "linear") if "no trace" in one]
    assert seconds_in(warning) == pytest.approx([14, 26], abs=2)


def test_a_wrong_raw_format_is_named_as_a_cause(tmp_path):
    mic = save(tmp_path / "mic.pcm", call()[0], format="RAW", subtype="PCM_16")
    wrong = raw_format("s16le:48000:1", "--mic-raw")
    (warning,) = clean(mic, save(tmp_path / "ref.wav", call()[1]), None, mic_raw=wrong).warnings
    assert "No echo found" in warning and "true format and rate" in warning


def test_arrays_get_the_warnings_of_files():
    mic, ref = call()
    assert warnings_of(mic, ref) == []
    assert "swapped" in warnings_of(ref, mic)[0]
    with pytest.raises(aec.AecError, match="same audio"):
        warnings_of(mic, mic)
    assert "No echo found" in warnings_of(near_speech(6), ref)[0]

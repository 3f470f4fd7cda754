"""Files as people have them, from reading to writing."""

import base64
import io
import os
import re
import tracemalloc
from functools import cache

import numpy as np
import pytest
import soundfile
import soxr

import aec
from aec.media.read.audio_file import AudioFile
from aec.media.write import writer
from aec.offline.file_pair import FINISH_SHARE, Options, Pair
from simulation.recorders import Sound, record
from simulation.signals import erle_db
from simulation.sources import near_speech
from tests.offline.recordings import RATE, babble, call, clean, echo_of, late_erle_db, save


@pytest.fixture
def mic(tmp_path):
    return save(tmp_path / "mic.wav", call()[0])


@pytest.fixture
def ref(tmp_path):
    return save(tmp_path / "ref.wav", call()[1])


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out.wav"


@cache
def clean_pair_db():
    return late_erle_db(call()[0], aec.cancel(*call(), RATE, "linear"))


def file_erle_db(mic, out):
    return late_erle_db(soundfile.read(mic)[0], soundfile.read(out)[0])


@pytest.mark.parametrize(
    ("name", "container", "subtype"),
    [
        ("a.wav", "WAV", "PCM_16"),
        ("a.wav", "WAV", "PCM_32"),
        ("a.wav", "WAV", "FLOAT"),
        ("Réunion à 2.WAV", "WAVEX", "PCM_24"),
        ("a.wav", "RF64", "PCM_16"),
        ("a.Flac", "FLAC", "PCM_24"),
    ],
)
def test_lossless_formats_are_kept_and_clean_alike(tmp_path, ref, name, container, subtype):
    mic, out = save(tmp_path / name, call()[0], format=container, subtype=subtype), tmp_path / f"out {name}"
    assert clean(mic, ref, out).warnings == []
    assert (soundfile.info(out).format, soundfile.info(out).subtype) == (container, subtype)
    assert file_erle_db(mic, out) == pytest.approx(clean_pair_db(), abs=2)


@pytest.mark.parametrize(("name", "subtype"), [("a.wav", "PCM_U8"), ("a.ogg", "VORBIS"), ("a.mp3", "MPEG_LAYER_III")])
def test_lossy_formats_are_cleaned_down_to_their_own_noise(tmp_path, ref, name, subtype):
    mic, out = save(tmp_path / name, 3 * call()[0], subtype=subtype), tmp_path / f"out {name}"
    decoded = soundfile.read(mic, dtype="float32")[0]
    np.testing.assert_allclose(np.concatenate(list(AudioFile(mic).blocks()))[:, 0], decoded, atol=1e-6)
    clean(mic, ref, out)
    assert soundfile.info(out).subtype == subtype
    assert file_erle_db(mic, out) > min(late_erle_db(decoded, decoded - 3 * call()[0]) - 4, 20)


@pytest.mark.parametrize(("riff", "data"), [(0, 0), (36, 0), (2**32 - 1, 2**32 - 1)])
def test_reads_a_wav_whose_length_was_never_filled_in(mic, riff, data):
    expected, raw = soundfile.read(mic, dtype="float32", always_2d=True)[0], bytearray(mic.read_bytes())
    raw[4:8], raw[40:44] = riff.to_bytes(4, "little"), data.to_bytes(4, "little")
    mic.write_bytes(raw)
    np.testing.assert_array_equal(np.concatenate(list(AudioFile(mic).blocks())), expected)


@pytest.mark.parametrize(("mic_rate", "ref_rate"), [(8000, 44100), (44100, 16000), (192000, 22050)])
def test_the_output_has_the_microphones_rate_and_length(mic, ref, out, mic_rate, ref_rate):
    save(mic, call()[0][:-1235], mic_rate)
    clean(mic, save(ref, call(8)[1], ref_rate), out)
    assert (soundfile.info(out).samplerate, soundfile.info(out).frames) == (mic_rate, soundfile.info(mic).frames)
    assert file_erle_db(mic, out) > 25


@pytest.mark.parametrize("config", ["linear", "auto-pfbs-pnsaf"])
@pytest.mark.parametrize(("mic_s", "ref_s"), [(10, 0), (0, 10)])
def test_recordings_started_apart_clean_alike(mic, ref, out, config, mic_s, ref_s):
    expected = clean(mic, ref, None, config).best_erle_db
    save(mic, np.pad(call()[0], (mic_s * RATE, 0)))
    summary = clean(mic, save(ref, -np.pad(call()[1], (ref_s * RATE, 0))), out, config)
    assert summary.delay_ms == pytest.approx(50 + 1000 * (mic_s - ref_s), abs=1)
    assert summary.best_erle_db > expected - 3


def test_one_file_may_hold_both_signals(mic, out):
    save(mic, np.stack(call()[::-1], axis=1))
    assert clean(mic, mic, out, mic_channel=2, ref_channel=1).warnings == []
    assert late_erle_db(call()[0], soundfile.read(out)[0]) == pytest.approx(clean_pair_db(), abs=2)
    with pytest.raises(aec.AecError, match="no channel 0. Choose from 1 to 2"):
        clean(mic, mic, out, mic_channel=0)


@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "ULAW"])
def test_an_overload_clips_and_never_wraps(mic, out, subtype):
    with writer.audio_writer(out, AudioFile(save(mic, call()[0], subtype=subtype))) as write:
        write(np.float32([[1], [1.5], [900], [-1], [-1.5]]))
    assert soundfile.read(out)[0] == pytest.approx([1, 1, 1, -1, -1], abs=0.03)


def test_a_wav_past_4_gib_becomes_rf64(mic, out):
    like = AudioFile(mic)
    like.frames = 2**31
    assert writer.choose_format(out, like) == ("RF64", "PCM_16")


def test_an_interrupted_run_leaves_the_old_output_and_nothing_else(mic, ref, out):
    def interrupt(share):
        raise KeyboardInterrupt

    out.write_text("old")
    with pytest.raises(KeyboardInterrupt):
        Pair(mic, ref, Options(aligns=False)).clean(aec.load_config(), out, progress=interrupt)
    assert out.read_text() == "old"
    assert set(out.parent.iterdir()) == {mic, ref, out}


@pytest.mark.parametrize(("name", "codec"), [("a.mp4", "aac"), ("a.ogg", None)])
def test_progress_goes_on_while_an_output_is_finished_so_that_a_run_can_stop_there(tmp_path, ref, name, codec):
    heard = call()[0]
    mic = record(tmp_path / name, [Sound(heard, RATE, codec)], 20) if codec else save(tmp_path / name, heard)
    pair, out, shares = Pair(mic, ref, Options()), tmp_path / f"out {name}", []
    pair.clean(aec.load_config(), out, progress=shares.append)
    done = np.cumsum(shares)
    assert done[-1] == pytest.approx(1) and min(shares) >= 0
    assert len(set(done[done > done[-1] - 0.9 * FINISH_SHARE])) > 5

    def interrupt_at_the_last(share):
        shares.pop()
        if len(shares) == 1:
            raise KeyboardInterrupt

    out.unlink()
    with pytest.raises(KeyboardInterrupt):
        Pair(mic, ref, Options()).clean(aec.load_config(), out, progress=interrupt_at_the_last)
    assert set(tmp_path.iterdir()) == {mic, ref}


def test_never_writes_over_an_input_under_any_name(mic, ref, out):
    out.hardlink_to(ref)
    for target, report in ((mic, None), (out, None), (None, mic)):
        with pytest.raises(aec.AecError, match="would overwrite"):
            clean(mic, ref, target, report=report)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda path: path.unlink(), "does not exist"),
        (lambda path: path.write_bytes(b""), "is empty"),
        (lambda path: save(path, np.zeros(0)), "is empty"),
        (lambda path: path.write_text("not sound " * 50), "is not audio"),
        (lambda path: soundfile.write(path, np.zeros(9), 384000), "is sampled at 384000 Hz"),
    ],
)
def test_a_bad_file_is_refused_by_name(mic, ref, out, spoil, cause):
    spoil(ref)
    with pytest.raises(aec.AecError, match=f"ref.wav {cause}"):
        clean(mic, ref, out)
    assert not out.exists()


def test_warns_of_swapped_and_unrelated_files_and_refuses_identical_ones(mic, ref, out, tmp_path):
    assert "swapped" in clean(ref, mic, out).warnings[0]
    np.testing.assert_array_equal(soundfile.read(out)[0], soundfile.read(ref)[0])
    with pytest.raises(aec.AecError, match="same audio"):
        clean(mic, save(tmp_path / "copy.wav", call()[0]), out)
    summary = clean(save(mic, near_speech(6)), ref, out)
    assert "No echo found" in summary.warnings[0]
    assert (summary.echo_found, summary.delay_ms) == (False, None)


def test_warns_of_what_lets_echo_through(mic, ref, out):
    heard = call()[0]
    (warning,) = clean(save(mic, np.clip(heard, -heard.std(), heard.std())), ref, out).warnings
    assert re.match(r"From \d s: The microphone clips", warning)
    (warning,) = clean(save(mic, np.roll(heard, -RATE // 4)), ref, out, aligns=False).warnings
    assert "delay.hold_mic_ms" in warning


def test_memory_does_not_grow_with_length(mic, ref, out):
    def peak(seconds):
        for path, samples in zip((mic, ref), call(), strict=True):
            save(path, np.resize(samples, seconds * RATE))
        tracemalloc.start()
        clean(mic, ref, out)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    clean(mic, ref, out)
    assert peak(240) < peak(80) + 1e6


def test_the_report_stands_alone_and_keeps_file_names_as_text(ref, out, tmp_path):
    tag, escaped = ("<script>", "&lt;script&gt;") if os.name == "posix" else ("", "")  # No name on Windows holds one.
    mic, report = save(tmp_path / f"{tag}é&$x$.wav", call()[0]), tmp_path / "report.html"
    clean(mic, ref, out, report=report)
    page = report.read_text("utf-8")
    assert "<script" not in page
    assert f"{escaped}é&amp;$x$.wav" in page
    assert re.findall(r'(?:src|href)="([^;"]*)', page) == [
        f"data:{kind}" for kind in 2 * ["audio/wav"] + 2 * ["audio/mpeg"] + 3 * ["image/png"]
    ]
    assert "algorithm: auto-pfbs-pnsaf" in page
    assert page.index("ERLE") == page.index("ERLE (echo return loss enhancement)")


def test_the_report_plays_the_whole_recording_and_its_worst_stretch(mic, ref, tmp_path):
    played = babble(100)
    save(mic, echo_of(played))
    clean(mic, save(ref, np.delete(played, slice(75 * RATE, 85 * RATE))), None, report=tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    sounds = [
        soundfile.read(io.BytesIO(base64.b64decode(data)))[0] for data in re.findall(r'audio/\w+;base64,([^"]*)', page)
    ]
    assert [len(sound) / RATE for sound in sounds] == pytest.approx([10, 10, 100, 100], abs=0.2)
    start_s = 60 + int(re.search(r"worst stretch.*?1:(\d\d) to", page)[1])
    assert 72 <= start_s <= 75
    assert erle_db(sounds[0], sounds[0] - echo_of(played)[start_s * RATE :][: 10 * RATE]) > 10
    assert erle_db(*sounds[:2]) < 3 and erle_db(*(whole[10 * RATE : 70 * RATE] for whole in sounds[2:])) > 20


@pytest.mark.parametrize("aligns", [True, False])
def test_an_offset_can_be_given_by_hand(mic, ref, aligns):
    """The reference holds the call twice, and only the second time is right in its treble."""
    played = call()[1]
    dull = soxr.resample(soxr.resample(played, RATE, 5000), 5000, RATE)
    save(ref, np.concatenate([dull, np.zeros(24 * RATE), played]))
    summary = clean(mic, ref, None, aligns=aligns, offset_s=-30)
    assert (summary.delay_ms, summary.warnings) == (pytest.approx(-29950, abs=1), [])
    assert summary.best_erle_db > 30


def test_an_offset_that_is_wrong_is_said_to_be(mic, ref):
    (warning,) = clean(save(mic, np.pad(call()[0], (20 * RATE, 0))), ref, None, offset_s=-20).warnings
    assert re.search(r"found at an offset of 20\.\d s, not -20 s", warning)

"""A damaged file gives the whole result, a warning or a clear error: never a traceback or a silently shorter file."""

import os
import re

import numpy as np
import pytest
import soundfile
import soxr

import aec
from aec.media.read.audio_file import AudioFile
from aec.media.write.writer import suffix_for
from simulation.recorders import Sound, record
from tests.offline.recordings import RATE, call, clean, save

TRIALS = int(os.environ.get("AEC_DAMAGE_TRIALS", 8))  # For each kind of file and of damage.
SECONDS = 2
FAST_START, FRAGMENTS = {"movflags": "faststart"}, {"movflags": "empty_moov", "frag_duration": "300000"}
BY_LIBSNDFILE = {
    "a.wav": ("WAV", "PCM_16"),
    "gsm.wav": ("WAV", "GSM610"),
    "rf64.wav": ("RF64", "PCM_24"),
    "a.w64": ("W64", "FLOAT"),
    "a.aiff": ("AIFF", "PCM_16"),
    "a.caf": ("CAF", "PCM_16"),
    "a.au": ("AU", "ULAW"),
    "a.flac": ("FLAC", "PCM_16"),
    "a.ogg": ("OGG", "VORBIS"),
    "a.mp3": ("MP3", "MPEG_LAYER_III"),
}
BY_FFMPEG = {
    "g722.wav": ("g722", {}),
    "a.opus": ("libopus", {}),
    "piped.mp3": ("libmp3lame", {"is_piped": True}),
    "a.aac": ("aac", {}),
    "alac.caf": ("alac", {}),
    "a.m4a": ("aac", {}),
    "alac.m4a": ("alac", {"options": FAST_START}),
    "piped.webm": ("libopus", {"is_piped": True}),
    "a.webm": ("libopus", {"picture_s": SECONDS, "picture": "libvpx"}),
    "a.mkv": ("aac", {"picture_s": SECONDS}),
    "a.mp4": ("aac", {"picture_s": SECONDS, "options": FAST_START}),
    "fragments.mp4": ("aac", {"picture_s": SECONDS, "options": FRAGMENTS}),
    "a.mov": ("pcm_s16le", {"picture_s": SECONDS, "options": FAST_START}),
    "a.avi": ("libmp3lame", {"picture_s": SECONDS, "picture": "mpeg4"}),
    "a.ts": ("aac", {"picture_s": SECONDS}),
}


def cut(data, rng):
    return data[: rng.integers(len(data))]


def overwritten(data, rng):
    """Anywhere, or in the header, with noise or with zeros."""
    start, size = rng.integers(rng.choice([len(data), len(data), 200])), rng.choice([1, 4, 64, 1500])
    junk = rng.bytes(size) if rng.random() < 0.7 else bytes(size)
    return (data[:start] + junk + data[start + size :])[: len(data)]


@pytest.mark.parametrize("damage", [cut, overwritten])
@pytest.mark.parametrize("name", [*BY_LIBSNDFILE, *BY_FFMPEG])
def test_damage_is_never_silent(tmp_path, name, damage):
    heard, played = (part[: SECONDS * RATE] for part in call())
    mic, ref = tmp_path / name, save(tmp_path / "ref.wav", played)
    if name in BY_LIBSNDFILE:
        soundfile.write(mic, heard, RATE, BY_LIBSNDFILE[name][1], format=BY_LIBSNDFILE[name][0])
    else:
        record(mic, [Sound(heard, RATE, BY_FFMPEG[name][0])], **BY_FFMPEG[name][1])
    whole, data = AudioFile(mic), mic.read_bytes()
    assert whole.warnings == []
    out, silent = tmp_path / f"out{suffix_for(whole)}", []
    for seed in range(TRIALS):
        mic.write_bytes(damage(data, np.random.default_rng([seed, *name.encode()])))
        out.unlink(missing_ok=True)
        try:
            summary = clean(mic, ref, out, "nlms", aligns=False)
        except aec.AecError as error:
            assert name in str(error) or out.name in str(error)
            assert set(tmp_path.iterdir()) == {mic, ref}
            continue
        written = AudioFile(out)
        assert written.frames / written.rate > summary.seconds - 0.002
        is_whole = round(summary.seconds * summary.sample_rate) >= whole.frames - whole.rate // 1000
        if not is_whole and not any(
            warning.startswith(f"{mic} ") and "ends at" in warning for warning in summary.warnings
        ):
            silent.append((seed, summary.seconds, summary.warnings))
    assert silent == []


@pytest.mark.parametrize(("name", "subtype"), [("a.flac", None), ("a.wav", None), ("a.ogg", None), ("a.mp3", None)])
def test_a_cut_file_is_cleaned_as_far_as_it_decodes(tmp_path, name, subtype):
    mic, ref = save(tmp_path / name, call()[0], subtype=subtype), save(tmp_path / "ref.wav", call()[1])
    mic.write_bytes(mic.read_bytes()[: mic.stat().st_size * 3 // 4])
    summary = clean(mic, ref, tmp_path / "out.wav")
    assert 3 < summary.seconds == round(soundfile.info(tmp_path / "out.wav").duration, 3) < 5
    assert summary.best_erle_db > 15
    (warning,) = summary.warnings
    assert f"{mic} is cut short or damaged, and its sound ends at 0:0{round(summary.seconds, 1):g}" in warning


def test_what_follows_a_damaged_frame_stays_in_its_place(tmp_path):
    path = save(tmp_path / "a.flac", call()[0])
    whole, data = soundfile.read(path, dtype="float32")[0], bytearray(path.read_bytes())
    data[len(data) // 2 : len(data) // 2 + 50] = bytes(50)
    path.write_bytes(data)
    read = np.concatenate(list(AudioFile(path).blocks()))[:, 0]
    assert np.all((read == whole) | (read == 0)) and np.mean(read == whole) > 0.9
    assert "has no sound for" in AudioFile(path).warnings[0]


@pytest.mark.parametrize(("name", "codec"), [("a.opus", "libopus"), ("a.aac", "aac"), ("a.mp3", "libmp3lame")])
def test_damage_is_told_at_its_place_and_no_gap_is_understated(tmp_path, name, codec):
    path = record(tmp_path / name, [Sound(call()[0], RATE, codec, 32000)])
    data = bytearray(path.read_bytes())
    data[len(data) // 2 : len(data) // 2 + 2000] = bytes(2000)
    path.write_bytes(data)
    said = " ".join(AudioFile(path).warnings)
    assert 1.5 < float(re.search(r"first near 0:(\d+(\.\d)?)", said)[1]) < 3.5
    assert ("Silence stands in" in said, "may come early" in said) == (codec == "libopus", codec != "libopus")


@pytest.mark.parametrize(
    ("name", "codec", "marker", "offset", "junk"),
    [
        ("a.wav", "pcm_s16le", b"fmt ", 10, b"\3"),  # The count of channels.
        ("a.mp4", "aac", b"mvhd", 17, b"\1"),  # The unit of the edit list.
        ("a.mov", "pcm_s16le", b"mvhd", 17, b"\1"),
        ("a.avi", "libmp3lame", b"movi", -8, b"\xff" * 400),
    ],
    ids=["channels", "mp4 timescale", "mov timescale", "avi list"],
)
def test_a_header_that_hides_some_of_the_sound_is_noticed(tmp_path, name, codec, marker, offset, junk):
    path = record(tmp_path / name, [Sound(call()[0], RATE, codec)])
    whole, data = AudioFile(path), bytearray(path.read_bytes())
    start = data.index(marker) + offset
    data[start : start + len(junk)] = junk
    path.write_bytes(data)
    damaged = AudioFile(path)
    assert damaged.frames < whole.frames and whole.warnings == []
    assert "ends at" in damaged.warnings[0]


@pytest.mark.parametrize("codec", ["adpcm_ima_qt", "pcm_mulaw", "ac3"])
def test_a_whole_mov_gets_no_warning_whatever_it_counts_as_a_frame(tmp_path, codec):
    assert AudioFile(record(tmp_path / "a.mov", [Sound(call()[0], 48000, codec)])).warnings == []


@pytest.mark.parametrize(
    ("name", "codec", "is_piped"), [("a.caf", "alac", False), ("a.caf", "pcm_s16be", True), ("a.wav", "g722", True)]
)
def test_a_whole_file_gets_no_warning_for_its_short_last_packet(tmp_path, name, codec, is_piped):
    read = AudioFile(record(tmp_path / name, [Sound(call()[0][:33000], RATE, codec)], is_piped=is_piped))
    assert (read.frames, read.warnings) == (33000, [])


def test_a_caf_that_is_cut_between_two_packets_is_noticed(tmp_path):
    path = save(tmp_path / "a.caf", call()[0], subtype="PCM_16")
    path.write_bytes(path.read_bytes()[:20480])
    assert "is cut short" in AudioFile(path).warnings[0]


def test_an_unfinished_mp4_is_explained(tmp_path):
    path = record(tmp_path / "a.mp4", [Sound(soxr.resample(call()[0], RATE, 48000), 48000)])
    path.write_bytes(path.read_bytes()[:20000])
    with pytest.raises(aec.AecError, match="a.mp4 is an MP4.* no usable index"):
        AudioFile(path)

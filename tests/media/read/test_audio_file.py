"""Whatever people record is read whole, and in its true place in time."""

import socket
import struct

import numpy as np
import pytest
import soundfile
import soxr
from scipy.signal import correlate

import aec
from aec.media.downmix import downmixed
from aec.media.read.audio_file import AudioFile
from aec.media.read.libsndfile_track import raw_format
from simulation.recorders import Sound, record
from simulation.sources import far_speech

RATE, SECONDS = 16000, 4
SPEECH = far_speech(SECONDS)
APE_TAG = b"\4\0\0\0\2\0\0\0Gain\0\xff\xfb\xff\xfb" + struct.pack("<8s4I8x", b"APETAGEX", 2000, 49, 1, 0)


def speech(rate=RATE):
    return soxr.resample(SPEECH, RATE, rate)


def samples(file):
    read = np.concatenate(list(file.blocks()))
    assert read.shape == (file.frames, file.channels)
    return read


def place_s(file, start_s, end_s):
    """Where a part of the speech lies in a file, having checked that it is there."""
    read, part = soxr.resample(samples(file)[:, 0], file.rate, RATE), SPEECH[int(start_s * RATE) : int(end_s * RATE)]
    at = int(correlate(read, part, "valid").argmax())
    assert np.corrcoef(read[at : at + part.size], part)[0, 1] > 0.85
    return at / RATE


@pytest.mark.parametrize(
    ("name", "codec", "rate"),
    [
        ("a.m4a", "aac", 44100),
        ("a.m4a", "alac", 44100),
        ("a.aac", "aac", 16000),
        ("a.webm", "libopus", 48000),
        ("a.mkv", "flac", 16000),
        ("a.mp4", "libmp3lame", 48000),
        ("a.mov", "pcm_s24be", 48000),
        ("a.ts", "ac3", 48000),
        ("a.wav", "g722", 16000),
        ("a.wav", "g726", 8000),
        ("a.wav", "pcm_alaw", 8000),
        ("a.wav", "adpcm_ima_wav", 8000),
        ("a.wav", "libmp3lame", 16000),
    ],
)
def test_reads_every_common_container_and_codec(tmp_path, name, codec, rate):
    file = AudioFile(record(tmp_path / name, [Sound(speech(rate), rate, codec)]))
    assert (file.rate, file.channels, file.warnings) == (rate, 1, [])
    assert SECONDS - 0.001 <= file.frames / rate < SECONDS + 0.3
    assert place_s(file, 1, 3) == pytest.approx(1, abs=0.07)  # Some of these cannot tell of an encoder's delay.


@pytest.mark.parametrize(
    ("name", "codec", "options"),
    [
        ("a.mp3", "libmp3lame", {"abr": "1"}),
        ("a.webm", "libopus", {}),
        ("a.flac", "flac", {}),
        ("a.wav", "pcm_s16le", {}),
    ],
)
def test_a_file_written_to_a_pipe_is_read_to_its_end(tmp_path, name, codec, options):
    file = AudioFile(record(tmp_path / name, [Sound(speech(), RATE, codec, 32000, options=options)], is_piped=True))
    assert SECONDS <= file.frames / file.rate < SECONDS + 0.2
    assert file.warnings == []


@pytest.mark.parametrize("second_rate", [RATE, 48000])
@pytest.mark.parametrize(
    ("name", "subtype"), [("a.mp3", None), ("a.ogg", "VORBIS"), ("a.ogg", "OPUS"), ("a.wav", "PCM_16")]
)
def test_joined_files_are_read_through(tmp_path, name, subtype, second_rate):
    path, halves = tmp_path / name, []
    stereo = np.tile(speech(second_rate)[2 * second_rate :, None], 2)
    for half, rate in ((speech()[: 2 * RATE], RATE), (stereo, second_rate)):
        soundfile.write(path, half, rate, subtype)
        halves.append(path.read_bytes())
    path.write_bytes(b"".join(halves))
    file = AudioFile(path)
    assert (file.frames / file.rate, file.channels, file.warnings) == (pytest.approx(SECONDS, abs=1e-3), 2, [])
    assert (place_s(file, 0.2, 1.8), place_s(file, 2.2, 3.8)) == pytest.approx((0.2, 2.2), abs=1e-3)


def test_joined_m4a_files_are_read_through(tmp_path):
    path = record(tmp_path / "a.m4a", [Sound(speech(), RATE, "alac")])
    path.write_bytes(3 * path.read_bytes())
    assert (AudioFile(path).frames, AudioFile(path).warnings) == (3 * SECONDS * RATE, [])


def test_tagged_mp3_files_are_joined_without_a_seam(tmp_path):
    path = record(tmp_path / "a.mp3", [Sound(speech(), RATE, "libmp3lame")], tags={"title": "One"})
    path.write_bytes(3 * (path.read_bytes() + b"TAG" + bytes(125)))
    assert (AudioFile(path).frames, AudioFile(path).warnings) == (3 * SECONDS * RATE, [])


def test_an_mp3_with_no_header_may_follow_one_that_states_its_length(tmp_path):
    piped = record(
        tmp_path / "b.mp3", [Sound(SPEECH, RATE, "libmp3lame")], is_piped=True, options={"id3v2_version": "0"}
    )
    soundfile.write(path := tmp_path / "a.mp3", SPEECH, RATE)
    path.write_bytes(path.read_bytes() + piped.read_bytes())
    assert (AudioFile(path).frames, AudioFile(path).warnings) == (SECONDS * RATE + AudioFile(piped).frames, [])


@pytest.mark.parametrize("frames", [1, 300, 4000])
def test_the_shortest_vorbis_file_has_its_exact_length(tmp_path, frames):
    soundfile.write(tmp_path / "a.ogg", SPEECH[:frames], RATE)
    assert len(samples(AudioFile(tmp_path / "a.ogg"))) == frames


@pytest.mark.parametrize("trailer", [b"TAG" + bytes(125), bytes(3000), b"LYRICSBEGIN" + 300 * b"la ", APE_TAG], ids=len)
@pytest.mark.parametrize("name", ["a.mp3", "a.flac", "a.ogg"])
def test_what_a_tagger_appends_is_no_damage(tmp_path, name, trailer):
    soundfile.write(path := tmp_path / name, SPEECH, RATE)
    path.write_bytes(path.read_bytes() + trailer)
    assert (AudioFile(path).frames, AudioFile(path).warnings) == (SECONDS * RATE, [])


def test_ogg_opus_has_the_rate_that_it_was_made_from(tmp_path):
    soundfile.write(tmp_path / "a.ogg", speech(), RATE, "OPUS")
    assert (AudioFile(tmp_path / "a.ogg").rate, AudioFile(tmp_path / "a.ogg").frames) == (RATE, SECONDS * RATE)


def test_a_wav_whose_header_lags_behind_is_read_to_its_end(tmp_path):
    soundfile.write(tmp_path / "a.wav", speech()[:RATE], RATE)
    with (tmp_path / "a.wav").open("ab") as file:
        file.write((32767 * speech()[RATE:]).astype("<i2").tobytes())
    file = AudioFile(tmp_path / "a.wav")
    assert file.frames == SECONDS * RATE
    assert "longer than its header says" in file.warnings[0]


@pytest.mark.parametrize(("name", "codec"), [("a.mkv", "aac"), ("a.mp4", "aac"), ("a.mkv", "libopus"), ("a.ts", "mp2")])
def test_tracks_keep_their_start_times(tmp_path, name, codec):
    path = record(tmp_path / name, [Sound(speech(), RATE, codec, 64000, start_s) for start_s in (0.5, 1.25)], 5)
    places = [place_s(AudioFile(path, track=track), 1, 3) for track in (1, 2)]
    assert places == pytest.approx([1.5, 2.25], abs=0.002)


@pytest.mark.parametrize("lost_s", [0.02, 1.0])
@pytest.mark.parametrize(("name", "codec"), [("a.webm", "libopus"), ("a.mp4", "aac")])
def test_a_gap_in_a_track_stays_a_gap(tmp_path, name, codec, lost_s):
    file = AudioFile(record(tmp_path / name, [Sound(speech(48000), 48000, codec, lost_s=(1.5, 1.5 + lost_s))]))
    assert (place_s(file, 0.2, 1.4), place_s(file, 2.7, 3.9)) == pytest.approx((0.2, 2.7), abs=0.002)
    assert "has no sound for" in file.warnings[0]


@pytest.mark.parametrize("timing", [{"jitter_s": 0.018}, {"clock": 1.01}, {"clock": 0.99}])
def test_unsteady_timestamps_make_no_gap(tmp_path, timing):
    file = AudioFile(record(tmp_path / "a.webm", [Sound(speech(48000), 48000, "libopus", **timing)]))
    assert (file.frames, file.warnings) == (SECONDS * 48000, [])


def test_several_tracks_are_listed(tmp_path):
    path = record(tmp_path / "a.mkv", [Sound(speech(), RATE, tags={"title": title}) for title in ("Mic", "Desktop")])
    with pytest.raises(aec.AecError, match="2 audio tracks.*--mic-track N:\n  1: Mic, aac.*\n  2: Desktop, aac"):
        AudioFile(path, role="mic")
    with pytest.raises(aec.AecError, match="no audio track 3.*--ref-track"):
        AudioFile(path, track=3, role="ref")
    with pytest.raises(aec.AecError, match="no audio track. Check"):
        AudioFile(record(tmp_path / "b.mp4", [], 1))


@pytest.mark.parametrize(
    ("name", "kind", "scale"), [("s16le", "<i2", 2**15), ("S32BE", ">i4", 2**31), ("f32le", "<f4", 1)]
)
def test_headerless_pcm_takes_its_format_from_a_flag(tmp_path, name, kind, scale):
    stereo = np.column_stack([SPEECH, -SPEECH])
    (stereo * scale).astype(kind).tofile(tmp_path / "a.pcm")
    with pytest.raises(aec.AecError, match="--mic-raw s16le:16000:1"):
        AudioFile(tmp_path / "a.pcm", role="mic")
    file = AudioFile(tmp_path / "a.pcm", raw=raw_format(f"{name}:{RATE}:2", "--mic-raw"))
    np.testing.assert_allclose(samples(file), stereo, atol=1e-4)


@pytest.mark.parametrize("text", ["s16le", "s16:16000", "s16le:0", "s16le:16000:0", "16000:s16le", ""])
def test_a_bad_raw_format_is_explained(text):
    with pytest.raises(aec.AecError, match="--ref-raw .*as in s16le:16000:1"):
        raw_format(text, "--ref-raw")


@pytest.mark.parametrize(
    "name",
    [
        "%03d.png",
        "a.m3u8",
        "-i",
        "café 会議",
        *(pytest.param(name, marks=pytest.mark.posix) for name in ("concat:a|b", "pipe:0", "a,b:c.wav")),
        pytest.param("caf\udce9", marks=pytest.mark.linux),  # Latin-1, which macOS refuses too.
    ],
)
def test_a_name_is_only_a_name(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    record(tmp_path / "memo.m4a", [Sound(speech(), RATE)]).rename(name)
    assert place_s(AudioFile(tmp_path.joinpath(name).relative_to(tmp_path)), 1, 3) == 1


@pytest.mark.parametrize("suffix", [".m3u8", ".ffconcat", ".mp4"])
@pytest.mark.parametrize(
    "playlist",
    ["#EXTM3U\n#EXT-X-TARGETDURATION:4\n#EXTINF:4,\n{}\n#EXT-X-ENDLIST\n", "ffconcat version 1.0\nfile {}\n"],
    ids=["hls", "concat"],
)
def test_a_playlist_opens_no_file_and_no_address(tmp_path, playlist, suffix):
    record(tmp_path / "other.ts", [Sound(speech(), RATE)])
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.setblocking(False)
        for entry in ("other.ts", f"http://127.0.0.1:{server.getsockname()[1]}/other.ts"):
            (tmp_path / f"list{suffix}").write_text(playlist.format(entry))
            with pytest.raises(aec.AecError, match="is a playlist"):
                AudioFile(tmp_path / f"list{suffix}")
        with pytest.raises(BlockingIOError):
            server.accept()


@pytest.mark.parametrize(
    ("name", "codec", "layout", "centre", "left"),
    [
        ("a.wav", "pcm_s16le", "5.1", 2, 4),
        ("a.flac", "flac", "5.1(side)", 2, 4),
        ("a.opus", "libopus", "5.1", 2, 4),
        ("a.wav", "pcm_s16le", "5.0", 2, 3),
        ("a.m4a", "aac", "7.1", 2, 6),
    ],
)
def test_surround_sound_is_mixed_down_by_its_layout(tmp_path, name, codec, layout, centre, left):
    channels = np.zeros((SECONDS * RATE, int(layout[0]) + int(layout[2])))
    channels[: 2 * RATE, centre], channels[2 * RATE :, left] = np.split(SPEECH, 2)
    file = AudioFile(record(tmp_path / name, [Sound(channels, RATE, codec, layout=layout)]))
    mix = np.concatenate(list(downmixed(file, 2)))[: SECONDS * RATE]
    gains = [part.T @ own / (own @ own) for part, own in zip(np.split(mix, 2), np.split(SPEECH, 2), strict=True)]
    assert np.ravel(gains) == pytest.approx([0.707, 0.707, 0.707, 0], abs=0.05)

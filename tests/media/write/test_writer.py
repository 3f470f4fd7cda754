"""An output is its input with the echo gone: in sync, with the same streams and tags, and no coarser."""

import io
import struct
from fractions import Fraction

import av
import numpy as np
import pytest
import soundfile
import soxr
from scipy.signal import correlate

import aec
from aec.media import chunks
from aec.media.read.audio_file import AudioFile
from aec.media.write.writer import audio_writer
from simulation.recorders import Sound, played, record
from simulation.signals import erle_db
from simulation.sources import near_speech
from tests.offline.recordings import RATE, call, clean, save

VOICE = near_speech(2)
MIC = np.concatenate([call()[0][: 4 * RATE], VOICE])  # The far end alone, then the near end alone.
TAGS = {"title": "Réunion", "artist": "Two rooms", "comment": "Take 1"}


@pytest.fixture
def ref(tmp_path):
    return save(tmp_path / "ref.wav", call()[1][: 4 * RATE])


def heard(codec="aac", rate=48000, bit_rate=96000, **more):
    return Sound(soxr.resample(MIC, RATE, rate), rate, codec, bit_rate, **more)


def voice_time_s(path, track=0):
    """When a player gives the voice, against the picture."""
    times, frames = zip(*played(path, track), strict=True)
    with av.open(path) as container:
        rate = container.streams.audio[track].codec_context.sample_rate
    at = correlate(np.concatenate(frames), soxr.resample(VOICE[: 3 * RATE // 2], RATE, rate), "valid").argmax()
    starts = np.cumsum([0, *map(len, frames)])
    frame = np.searchsorted(starts, at, "right") - 1
    return times[frame] + (at - starts[frame]) / rate


def packets_of(path, index):
    with av.open(path) as container:
        found = [packet for packet in container.demux(container.streams[index]) if packet.size]
        return [(round(float((one.pts - found[0].pts) * one.time_base), 3), bytes(one)) for one in found]


def streams_of(path):
    with av.open(path) as container:
        return [
            (one.type, one.codec_context and one.codec_context.name, one.metadata.get("language"), one.disposition)
            for one in container.streams
        ]


def removed_db(path, track=None):
    file = AudioFile(path, track=track)
    out = soxr.resample(np.concatenate(list(file.blocks()))[:, 0], file.rate, RATE)
    return erle_db(MIC[2 * RATE : 7 * RATE // 2], out[2 * RATE : 7 * RATE // 2])


@pytest.mark.parametrize(
    ("name", "codec", "picture"),
    [
        ("a.mp4", "aac", "libx264"),
        ("a.mkv", "aac", "libx264"),
        ("a.mov", "pcm_s24le", "mpeg4"),
        ("a.webm", "libopus", "libvpx"),
        ("a.ts", "aac", "libx264"),
        ("a.ts", "ac3", "libx264"),
    ],
)
def test_a_video_comes_back_with_only_the_microphones_track_changed(tmp_path, name, codec, picture):
    far = Sound(soxr.resample(call()[1][: 4 * RATE], RATE, 48000), 48000, codec, 96000, tags={"language": "fra"})
    mic = record(tmp_path / name, [heard(codec, start_s=0.3, tags={"language": "deu"}), far], 6.5, picture=picture)
    out = tmp_path / f"out {name}"
    assert clean(mic, None, out, "default", mic_track=1, ref_track=2).warnings == []
    assert [stream[:3] for stream in streams_of(out)] == [stream[:3] for stream in streams_of(mic)]
    defaults = [0, 0] if name == "a.ts" else [av.stream.Disposition.default, 0]  # MPEG-TS has no such mark.
    assert [stream[3] for stream in streams_of(out)] == [streams_of(mic)[0][3], *defaults]
    assert [packets_of(out, index) == packets_of(mic, index) for index in range(3)] == [True, False, True]
    assert voice_time_s(out) == pytest.approx(voice_time_s(mic), abs=0.002)
    assert next(played(out, 1))[0] == pytest.approx(next(played(mic, 1))[0], abs=0.002)
    assert removed_db(out, 1) > 25


@pytest.mark.parametrize("timing", [{"lost_s": (2.0, 2.7)}, {"clock": 1.03}, {"clock": 0.98}], ids=str)
@pytest.mark.parametrize("name", ["a.mp4", "a.mkv"])
def test_the_sound_stays_with_the_picture_after_a_gap_or_a_drift(tmp_path, ref, name, timing):
    mic = record(tmp_path / name, [heard(**timing)], 6)
    assert not any("cut short" in warning for warning in clean(mic, ref, tmp_path / f"out {name}").warnings)
    assert voice_time_s(tmp_path / f"out {name}") == pytest.approx(voice_time_s(mic), abs=0.01)


@pytest.mark.parametrize("name", ["a.ts", "a.mp4", "a.mkv"])
def test_videos_that_were_put_end_to_end_give_all_their_sound_and_never_half_their_picture(tmp_path, ref, name):
    mic = record(tmp_path / name, [heard()], 6)
    mic.write_bytes(2 * mic.read_bytes())
    with pytest.raises(aec.AecError, match="clock of .* starts again.* .wav"):
        clean(mic, ref, tmp_path / f"out {name}")
    assert set(tmp_path.iterdir()) == {mic, ref}
    assert clean(mic, ref, tmp_path / "out.wav").seconds == pytest.approx(12, abs=0.15)


@pytest.mark.parametrize(("flags", "start_s"), [("", 0), ("+delay_moov", 1.5)])
def test_a_whole_fragmented_mp4_gets_no_warning_and_stays_in_sync(tmp_path, ref, flags, start_s):
    options = {"movflags": f"frag_keyframe+empty_moov{flags}"}
    mic = record(tmp_path / "a.mp4", [heard(start_s=start_s)], 8, options=options)
    assert clean(mic, ref, tmp_path / "out.mp4").warnings == []
    assert voice_time_s(tmp_path / "out.mp4") == pytest.approx(voice_time_s(mic), abs=0.002)


def test_subtitles_chapters_and_attachments_are_kept(tmp_path, ref):
    plain, mic = record(tmp_path / "plain.mkv", [heard()], 6), tmp_path / "a.mkv"
    text = av.open(io.BytesIO(b"1\n00:00:01,000 --> 00:00:02,000\nHello\n\n"), format="srt")
    with av.open(plain) as source, text, av.open(mic, "w") as rich:
        copies = {one: rich.add_stream_from_template(one, opaque=True) for one in (*source.streams, *text.streams)}
        rich.add_attachment("notes.txt", "text/plain", b"Some notes")
        second = source.streams[0].time_base.denominator
        rich.set_chapters(
            [{"id": 1, "start": 0, "end": second, "time_base": source.streams[0].time_base, "metadata": {"title": "A"}}]
        )
        for packet in (*text.demux(), *source.demux()):
            if packet.size:
                packet.stream = copies[packet.stream]
                rich.mux(packet)
    assert clean(mic, ref, tmp_path / "out.mkv").warnings == []
    assert streams_of(tmp_path / "out.mkv") == streams_of(mic)
    assert packets_of(tmp_path / "out.mkv", 2) == [(0, b"Hello")]
    with av.open(tmp_path / "out.mkv") as out:
        assert [chapter["metadata"] for chapter in out.chapters()] == [{"title": "A"}]
        assert out.streams[3].data == b"Some notes"


def test_a_phones_video_stays_upright_and_keeps_its_timecode(tmp_path, ref):
    mic = record(tmp_path / "a.mov", [heard()], 6, tags={"timecode": "10:00:00:00"})
    data = bytearray(mic.read_bytes())
    matrix = data.index(b"tkhd") + 44
    data[matrix : matrix + 20] = struct.pack(">5i", 0, 1 << 16, 0, -1 << 16, 0)
    mic.write_bytes(data)
    for name in ("out.mov", "out.mp4"):
        assert clean(mic, ref, tmp_path / name).warnings == []
        with av.open(tmp_path / name) as out:
            assert next(out.decode(video=0)).rotation == -90
            assert [one.metadata["timecode"] for one in out.streams.data] == ["10:00:00:00"]


def test_the_chapters_of_an_m4a_are_kept_without_a_warning(tmp_path, ref):
    assert clean(record(tmp_path / "a.m4a", [heard()], chapters="AB"), ref, tmp_path / "out.m4a").warnings == []
    with av.open(tmp_path / "out.m4a") as out:
        assert [chapter["metadata"]["title"] for chapter in out.chapters()] == ["A", "B"]


def test_pixels_that_are_not_square_keep_their_shape_or_get_a_warning(tmp_path, ref):
    plain, mic = record(tmp_path / "plain.mp4", [heard()], 6), tmp_path / "a.mp4"
    with av.open(plain) as source, av.open(mic, "w") as wide:
        copies = [wide.add_stream_from_template(one, opaque=True) for one in source.streams]
        copies[0].codec_context.sample_aspect_ratio = Fraction(16, 9)
        for packet in source.demux():
            if packet.size:
                packet.stream = copies[packet.stream_index]
                wide.mux(packet)
    assert clean(mic, ref, tmp_path / "out.mp4").warnings == []
    with av.open(tmp_path / "out.mp4") as out:
        assert out.streams[0].sample_aspect_ratio == Fraction(16, 9)
    assert "to be shown at 16:9" in clean(mic, ref, tmp_path / "out.mkv").warnings[0]


def test_an_avi_keeps_its_timing(tmp_path, ref):
    mic = record(tmp_path / "a.avi", [heard("libmp3lame")], 6, picture="mpeg4")
    clean(mic, ref, tmp_path / "out.avi")
    assert packets_of(tmp_path / "out.avi", 0) == packets_of(mic, 0)
    assert voice_time_s(tmp_path / "out.avi") == pytest.approx(voice_time_s(mic), abs=0.002)


def test_a_container_that_cannot_hold_the_picture_is_refused(tmp_path, ref):
    mic = record(tmp_path / "a.mp4", [heard(start_s=0.5)], 6)
    with pytest.raises(aec.AecError, match=r"out.webm cannot hold the video stream 0 .*\(h264\)"):
        clean(mic, ref, tmp_path / "out.webm")
    for name in ("out.m4a", "out.wav"):  # The sound alone starts where the picture did.
        clean(mic, ref, tmp_path / name)
        assert [kind for kind, *_ in streams_of(tmp_path / name)] == ["audio"]
        assert voice_time_s(tmp_path / name) == pytest.approx(voice_time_s(mic), abs=0.002)


@pytest.mark.parametrize("rate", [11025, 44100, 96000])
@pytest.mark.parametrize("name", ["out.m4a", "out.webm", "out.opus", "out.mp3"])
def test_a_lossy_output_takes_any_rate(tmp_path, ref, name, rate):
    clean(save(tmp_path / "mic.wav", MIC, rate), ref, tmp_path / name, "default")
    file = AudioFile(tmp_path / name)
    assert (file.frames / file.rate, file.warnings) == (pytest.approx(6.045, abs=0.046), [])
    assert voice_time_s(tmp_path / name) - next(played(tmp_path / name))[0] == pytest.approx(4, abs=0.002)
    assert removed_db(tmp_path / name) > 25


@pytest.mark.parametrize(
    ("name", "codec", "bit_rate", "out"),
    [
        ("a.mp3", "libmp3lame", 320000, "out.mp3"),
        ("a.m4a", "aac", 96000, "out.m4a"),
        ("a.m4a", "aac", 160000, "out.mp3"),
        ("a.opus", "libopus", 200000, "out.opus"),
        ("a.mp3", "libmp3lame", 128000, "out.webm"),
    ],
)
def test_a_lossy_output_has_no_lower_a_bit_rate(tmp_path, ref, name, codec, bit_rate, out):
    mic = record(tmp_path / name, [heard(codec, bit_rate=bit_rate)])
    clean(mic, ref, tmp_path / out, "default")
    assert AudioFile(tmp_path / out).bit_rate > 0.98 * AudioFile(mic).bit_rate


@pytest.mark.parametrize(("name", "codec", "bit_rate"), [("a.m4a", "aac", 192000), ("a.mp3", "libmp3lame", 256000)])
def test_aac_adds_little_noise_to_an_input_with_a_high_bit_rate(tmp_path, ref, name, codec, bit_rate):
    mic = record(tmp_path / name, [heard(codec, bit_rate=bit_rate)])
    outs = [tmp_path / "out.wav", tmp_path / "out.m4a"]
    for out in outs:
        clean(mic, ref, out, "default")
    exact, coded = (np.concatenate(list(AudioFile(out).blocks()))[: 6 * 48000, 0] for out in outs)
    assert erle_db(exact, coded - exact) > 40


@pytest.mark.parametrize("level", [0.2, 0.7])
def test_vorbis_has_no_lower_a_bit_rate(tmp_path, ref, level):
    mic = save(tmp_path / "a.ogg", MIC, 48000, compression_level=level)
    clean(mic, ref, tmp_path / "out.ogg", "default")
    assert AudioFile(tmp_path / "out.ogg").bit_rate > 0.98 * AudioFile(mic).bit_rate


def test_apple_lossless_stays_lossless(tmp_path, ref):
    clean(record(tmp_path / "a.m4a", [heard("alac")]), ref, tmp_path / "out.m4a")
    assert AudioFile(tmp_path / "out.m4a").track.codec == "alac"


@pytest.mark.parametrize("suffix", [".wav", ".flac", ".ogg", ".opus", ".mp3", ".m4a", ".webm", ".aiff"])
@pytest.mark.parametrize(("name", "codec"), [("a.wav", "pcm_s16le"), ("a.opus", "libopus"), ("a.m4a", "aac")])
def test_tags_are_kept_from_any_format_to_any(tmp_path, ref, name, codec, suffix):
    mic, out = record(tmp_path / name, [Sound(MIC[:RATE], RATE, codec)], tags=TAGS), tmp_path / f"out{suffix}"
    clean(mic, ref, out, "nlms")
    tags = {key.lower().replace("author", "artist"): value for key, value in AudioFile(out).tags().items()}
    assert TAGS.items() <= tags.items()
    assert (AudioFile(out).frames / AudioFile(out).rate, AudioFile(out).warnings) == (
        pytest.approx(1.04, abs=0.041),
        [],
    )


@pytest.mark.parametrize("name", ["a.mp3", "a.flac", "a.m4a"])
def test_a_cover_picture_is_kept(tmp_path, ref, name):
    codec = {"a.mp3": "libmp3lame", "a.flac": "flac", "a.m4a": "aac"}[name]
    plain, mic = record(tmp_path / f"plain {name}", [heard(codec)]), tmp_path / name
    with av.open(plain) as source, av.open(mic, "w", "mp4" if codec == "aac" else None) as covered:
        copy, cover = covered.add_stream_from_template(source.streams[0]), covered.add_stream("png")
        context = cover.codec_context
        context.width, context.height, context.pix_fmt = 8, 8, "rgb24"
        cover.disposition = av.stream.Disposition.attached_pic
        covered.mux(cover.encode(av.VideoFrame.from_ndarray(np.zeros((8, 8, 3), np.uint8))) + cover.encode(None))
        for packet in source.demux():
            if packet.size:
                packet.stream = copy
                covered.mux(packet)
    assert clean(mic, ref, tmp_path / f"out {name}").warnings == []
    with av.open(mic) as before, av.open(tmp_path / f"out {name}") as after:
        assert bytes(next(after.demux(video=0))) == bytes(next(before.demux(video=0)))


@pytest.mark.parametrize("container", ["WAV", "RF64"])
def test_broadcast_timecode_and_other_chunks_are_kept(tmp_path, ref, container):
    mic = save(tmp_path / "a.wav", MIC[:-1], format=container, subtype="PCM_24")
    chunks.append_to_wav(mic, [timecode := chunks.timecode_chunk(172800000), chunks.Chunk(b"iXML", b"<BWFX/>")])
    clean(mic, ref, tmp_path / "out.wav")
    assert (tmp_path / "out.wav").read_bytes().endswith(b"bext\x5a\2\0\0" + timecode.content + b"iXML\7\0\0\0<BWFX/>\0")
    assert (soundfile.info(tmp_path / "out.wav").frames, AudioFile(tmp_path / "out.wav").warnings) == (MIC.size - 1, [])
    clean(tmp_path / "out.wav", ref, tmp_path / "out.flac")
    clean(tmp_path / "out.flac", ref, tmp_path / "again.wav")
    assert AudioFile(tmp_path / "again.wav").tags()["time_reference"] == "172800000"


@pytest.mark.parametrize("suffix", [".mp3", ".mp4", ".mkv"])
@pytest.mark.parametrize("rate", [8000, 22050, 44100])
def test_mp3_lines_up_to_the_sample(tmp_path, rate, suffix):
    """Under 32 kHz the encoder's priming is longer than a packet."""
    voice = soxr.resample(VOICE, RATE, rate).astype(np.float32)
    like = AudioFile(record(tmp_path / "a.mp3", [Sound(voice, rate, "libmp3lame")]))
    with audio_writer(out := tmp_path / f"out{suffix}", like) as write:
        write(voice[:, None])
    assert (like.frames, AudioFile(out).track.codec) == (voice.size, "mp3")
    assert correlate(np.concatenate([frame for _, frame in played(out)]), voice[:rate], "valid").argmax() == 0

"""Tags, timecode, markers and channel layouts are kept, or else named in a warning."""

import struct

import av
import numpy as np
import pytest
import soundfile

from aec.media import chunks
from aec.media.chunks import Chunk
from aec.media.read.audio_file import AudioFile
from aec.media.write.writer import FORMATS, MUXERS, VIDEO_MUXERS, audio_writer
from simulation.recorders import Sound, record

RATE = 48000
TONE = 0.3 * np.sin(np.arange(RATE // 4) / 9)
# One for each container.
SUFFIXES = list({kind: suffix for suffix, kind in reversed((FORMATS | MUXERS | VIDEO_MUXERS).items())}.values())
W64_TAIL = bytes.fromhex("f3acd3118cd100c04f8edb8a")
MARKERS = {
    "AIFF": Chunk(b"MARK", struct.pack(">HHI", 1, 1, 4000) + b"\3Hit"),
    "CAF": Chunk(b"mark", struct.pack(">IIIdI8xI", 0, 1, 0, 4000, 1, 0)),
    "W64": Chunk(bytes.fromhex("5662f7ab2d39d21186c700c04f8edb8a"), struct.pack("<I", 1) + b"Hit"),
}


def copy(mic, out, **choice):
    """Return the warnings, as one text."""
    like, warnings = AudioFile(mic, **choice), []
    with audio_writer(out, like, warnings.append) as write:
        for block in like.blocks():
            write(block)
    return " ".join(warnings)


def probe(path):
    """The tags' values, the markers and the layout, as FFmpeg finds them."""
    if path.suffix == ".pcm":
        return set(), [], ""
    with av.open(path) as file:
        stream = file.streams.audio[0]
        marks = [(round(float(one["start"] * one["time_base"]), 2), one["metadata"]) for one in file.chapters()]
        return {*file.metadata.values(), *stream.metadata.values()}, marks, stream.codec_context.layout.name


def surround(path, layout):
    """Each channel has a level of its own."""
    levels = np.linspace(0.3, 1, av.AudioLayout(layout).nb_channels)
    return record(path, [Sound(np.outer(TONE, levels), RATE, "pcm_s16le", layout=layout)])


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_each_label_of_a_broadcast_wav_is_named_exactly_when_it_is_lost(tmp_path, suffix):
    mic = record(tmp_path / "a.wav", [Sound(TONE, RATE, "pcm_s16le")], tags={"title": "Take", "album": "Day 2"})
    cue = Chunk(b"cue ", struct.pack("<III4sIII", 1, 1, 0, b"data", 0, 0, 4800))
    name = Chunk(b"LIST", b"adtllabl\x08\0\0\0\1\0\0\0Hit\0")
    chunks.append_to_wav(mic, [chunks.timecode_chunk(172800000), cue, name, Chunk(b"iXML", b"<BWFX/>")])
    warning = copy(mic, out := tmp_path / f"out{suffix}")
    values, marks, _ = probe(out)
    for word, value in (("timecode", "172800000"), ("title", "Take"), ("album", "Day 2")):
        assert (word in warning) == (value not in values)
    assert ("markers" in warning) == (marks != [(0.1, {"title": "Hit"})])
    assert ("iXML" in warning) == (b"<BWFX/>" not in out.read_bytes())
    assert suffix not in (".wav", ".rf64") or not warning


@pytest.mark.parametrize("form", MARKERS)
def test_markers_are_kept_in_their_own_format_and_named_in_another(tmp_path, form):
    soundfile.write(plain := tmp_path / "plain", TONE[:-1], RATE, "PCM_24", format=form)
    chunks.copy_with(plain, mic := tmp_path / f"a.{form.lower()}", [MARKERS[form]])
    assert copy(mic, out := tmp_path / f"out{mic.suffix}") == ""
    assert out.read_bytes() == mic.read_bytes()
    assert MARKERS[form].content in out.read_bytes()
    np.testing.assert_array_equal(soundfile.read(out)[0], soundfile.read(plain)[0])
    assert f"The markers or chapters of {mic} could not be copied" in copy(mic, tmp_path / "out.wav")


def test_a_chunk_after_the_samples_of_a_w64_is_not_taken_for_sound(tmp_path):
    soundfile.write(mic := tmp_path / "a.w64", TONE, RATE)
    data = bytearray(mic.read_bytes() + chunks.packed("W64", [Chunk(b"bext" + W64_TAIL, b"\x7f" * 602)]))
    data[16:24] = struct.pack("<Q", len(data))
    mic.write_bytes(data)
    assert sum(map(len, AudioFile(mic).blocks())) == AudioFile(mic).frames == TONE.size
    assert "timecode" in copy(mic, tmp_path / "out.wav")


@pytest.mark.parametrize("suffix", [".wav", ".rf64", ".flac", ".aiff", ".caf", ".mov", ".mka", ".w64", ".au", ".m4a"])
@pytest.mark.parametrize("layout", ["4.0", "5.1(side)", "7.1"])
def test_a_channel_layout_is_kept_or_named(tmp_path, layout, suffix):
    warning = copy(surround(tmp_path / "a.wav", layout), out := tmp_path / f"out{suffix}")
    assert ("channel layout" in warning) == (probe(out)[2] != layout)
    assert suffix in (".w64", ".au", ".m4a") or not warning


def test_the_channels_of_a_microphone_array_stay_unnamed(tmp_path):
    data = bytearray(surround(mic := tmp_path / "a.wav", "4.0").read_bytes())
    data[40:44] = bytes(4)
    mic.write_bytes(data)
    assert (copy(mic, tmp_path / "out.wav"), probe(tmp_path / "out.wav")[2]) == ("", "4 channels")


def test_each_channel_reaches_its_own_loudspeaker_in_vorbis(tmp_path):
    assert copy(mic := surround(tmp_path / "a.wav", "5.1"), out := tmp_path / "out.ogg") == ""
    before, after = (np.concatenate(list(AudioFile(path).blocks())).std(axis=0) for path in (mic, out))
    audible = [0, 1, 2, 4, 5]  # Vorbis keeps only the bass of the LFE.
    assert after[audible] == pytest.approx(before[audible], rel=0.05)


@pytest.mark.parametrize("suffix", [".wav", ".flac", ".m4a", ".mka"])
@pytest.mark.parametrize(("name", "codec"), [("a.mkv", "flac"), ("a.wav", "pcm_s16le")])
def test_a_tag_that_is_not_utf_8_is_still_read(tmp_path, name, codec, suffix):
    mic = record(tmp_path / name, [Sound(TONE, RATE, codec)], tags={"title": "R#union"})
    mic.write_bytes(mic.read_bytes().replace(b"R#union", "Réunion".encode("cp1252")))
    assert copy(mic, out := tmp_path / f"out{suffix}") == ""
    assert AudioFile(out).tags()["title"] == "Réunion"


def test_a_videos_timecode_and_chapters_are_named_when_only_its_sound_is_kept(tmp_path):
    mic = record(tmp_path / "a.mov", [Sound(TONE, RATE)], 2, chapters="AB", tags={"timecode": "10:00:00:00"})
    assert copy(mic, tmp_path / "out.mov") == ""
    assert "The timecode and markers or chapters of" in copy(mic, tmp_path / "out.wav")

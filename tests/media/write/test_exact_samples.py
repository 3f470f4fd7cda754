"""A sample that the cleaner leaves alone is the same in the output file as in the input, in every lossless format."""

from fractions import Fraction

import av
import numpy as np
import pytest
import soundfile
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from aec.media.read.audio_file import AudioFile
from aec.media.read.libsndfile_track import RAW_SAMPLES, raw_format
from aec.media.read.track import PLAIN_SUBTYPES
from aec.media.write.writer import audio_writer

RATE = 16000
PLAIN = [
    (f"a.{container.lower().replace('wavex', 'wav')}", container, subtype)
    for container in ("WAV", "WAVEX", "RF64", "AIFF", "CAF", "W64", "AU", "FLAC")
    for subtype in PLAIN_SUBTYPES
    if soundfile.check_format(container, subtype)
] + [("a.caf", "CAF", "ALAC_24")]
PCM = ["u8", "s16le", "s24le", "s32le", "f32le", "f64le"]
CODED = [
    *((name, f"pcm_{kind}", "s32") for name in ("a.mov", "a.mkv", "a.avi", "a.w64") for kind in PCM),
    *((name, f"pcm_{kind}", "s32") for name in ("a.mov", "a.avi") for kind in ("mulaw", "alaw")),
    *(("a.mov", f"pcm_{kind}", "s32") for kind in ("s8", "s16be", "s24be", "s32be", "f32be", "f64be")),
    *((name, "alac", width) for name in ("a.m4a", "a.mov") for width in ("s16p", "s32p")),
    *((name, "flac", width) for name in ("a.flac", "a.mkv") for width in ("s16", "s32", "all 32")),
    ("a.mp4", "pcm_s32le", "s32"),
]


@st.composite
def sounds(draw):
    """Noise that uses every bit, with the extremes in it. Floats go over 1."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    frames, channels = draw(st.sampled_from([1001, 4096, 33001])), draw(st.integers(1, 2))
    samples = rng.uniform(-1, 1, (frames, channels)) * 10.0 ** rng.integers(-9, 1, (frames, 1)).clip(
        -draw(st.integers(0, 9))
    )
    samples[rng.permutation(frames)[:8], 0] = [1, -1, 1 - 2**-31, 2**-31, 0, 1.5, -300.25, 3e9]
    return samples


def for_sounds(test):
    few = settings(max_examples=3, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
    return few(given(samples=sounds(), seed=st.integers(0, 2**32))(test))


def integers(samples):
    return np.clip(np.rint(samples * 2**31), -(2**31) + 1, 2**31 - 1).astype(np.int32)


def encode(path, samples, codec, width):
    layout, is_float = ("mono", "stereo")[samples.shape[1] - 1], codec.startswith("pcm_f")
    options = {"bits_per_raw_sample": "32", "strict": "experimental"} if width == "all 32" else {}
    with av.open(path, "w") as out:
        stream = out.add_stream(codec, RATE, options)
        stream.codec_context.layout = layout
        if not codec.startswith("pcm"):
            stream.codec_context.format = width.replace("all ", "s")
        data = samples if is_float else integers(samples)
        frame = av.AudioFrame.from_ndarray(data.reshape(1, -1), "dbl" if is_float else "s32", layout)
        frame.sample_rate, frame.time_base, frame.pts = RATE, Fraction(1, RATE), 0
        out.mux(stream.encode(frame) + stream.encode(None))
    return path


def decode(path):
    """By FFmpeg alone, which shares no code with the writer's own reading of doubles."""
    with av.open(path) as file:
        doubles = av.AudioResampler("dblp")
        return np.hstack([one.to_ndarray() for frame in file.decode(audio=0) for one in doubles.resample(frame)]).T


def check(like, out, read, seed, original=None):
    """Change some samples, and hand the writer blocks of any length."""
    rng, heard = np.random.default_rng(seed), np.concatenate(list(like.blocks()))
    original = (read(like.path) if original is None else original)[: len(heard)]
    is_changed = (rng.random(heard.shape) < 0.2) & (heard != 0.25)
    with audio_writer(out, like) as write:
        for block in np.split(np.where(is_changed, np.float32(0.25), heard), np.sort(rng.integers(0, len(heard), 3))):
            write(block)
    written = read(out)
    assert written.shape == original.shape
    np.testing.assert_array_equal(written[~is_changed], original[~is_changed])
    np.testing.assert_allclose(written[is_changed], 0.25, atol=0.01)


def read_plain(path):
    return soundfile.read(path, always_2d=True)[0]


@pytest.mark.parametrize(("name", "container", "subtype"), PLAIN)
@for_sounds
def test_in_sound_files(tmp_path, name, container, subtype, samples, seed):
    data = samples if subtype in ("FLOAT", "DOUBLE") else integers(samples)
    soundfile.write(tmp_path / name, data, RATE, subtype, format=container)
    check(AudioFile(tmp_path / name), tmp_path / f"out {name}", read_plain, seed)


@pytest.mark.parametrize(("name", "codec", "width"), CODED)
@for_sounds
def test_in_what_ffmpeg_writes(tmp_path, name, codec, width, samples, seed):
    samples = samples[: len(samples) // 8 * 8] if name == "a.w64" else samples  # It counts its padding as sound.
    check(AudioFile(encode(tmp_path / name, samples, codec, width)), tmp_path / f"out {name}", decode, seed)


@pytest.mark.parametrize("kind", RAW_SAMPLES)
@for_sounds
def test_in_headerless_files(tmp_path, kind, samples, seed):
    raw = raw_format(f"{kind}:{RATE}:{samples.shape[1]}", "--mic-raw")
    data = samples if kind.startswith("f") else integers(samples)
    soundfile.write(tmp_path / "a.raw", data, RATE, raw.subtype, raw.endian)

    def read(path):
        return soundfile.read(
            path, always_2d=True, samplerate=RATE, channels=raw.channels, subtype=raw.subtype, endian=raw.endian
        )[0]

    check(AudioFile(tmp_path / "a.raw", raw=raw), tmp_path / "out.raw", read, seed)


@pytest.mark.parametrize("suffix", [".aiff", ".caf", ".mov", ".mkv"])
@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_24", "PCM_32", "DOUBLE", "ALAW"])
@for_sounds
def test_from_one_channel_of_a_wav_into_another_container(tmp_path, subtype, suffix, samples, seed):
    soundfile.write(mic := tmp_path / "a.wav", samples if subtype == "DOUBLE" else integers(samples), RATE, subtype)
    check(AudioFile(mic, samples.shape[1]), tmp_path / f"out{suffix}", decode, seed, read_plain(mic)[:, -1:])


@pytest.mark.parametrize("subtype", ["ULAW", "ALAW", "PCM_16"])
@pytest.mark.parametrize("suffix", [".wav", ".mov"])
def test_every_value_of_a_short_sample(tmp_path, subtype, suffix):
    soundfile.write(mic := tmp_path / "a.wav", np.arange(-(2**15), 2**15, dtype=np.int16), RATE, subtype)
    with audio_writer(out := tmp_path / f"out{suffix}", like := AudioFile(mic)) as write:
        write(np.concatenate(list(like.blocks())))
    np.testing.assert_array_equal(decode(out), decode(mic))


def test_what_is_no_number_stays_silence(tmp_path):
    soundfile.write(mic := tmp_path / "a.wav", [np.nan, np.inf, 0.1], RATE, "DOUBLE")
    with audio_writer(out := tmp_path / "out.wav", like := AudioFile(mic)) as write:
        write(next(like.blocks()))
    assert soundfile.read(out)[0].tolist() == [0, 0, 0.1]

"""Writes audio in the format that its name asks for, like its input and with its input's tags."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import soundfile

from aec.errors import AecError
from aec.files import whole_file
from aec.media import riff
from aec.media.pipes import scratch_folder
from aec.media.reading import AudioFile
from aec.media.sound_file import SoundFileTrack
from aec.media.streams import Block
from aec.media.track import PLAIN_SUBTYPES
from aec.offline.progress import Phase
from aec.offline.target import Target
from aec.offline.vorbis import WRITE_FRAMES, level_for

FORMATS = {
    ".wav": "WAV", ".wave": "WAV", ".rf64": "RF64", ".w64": "W64", ".flac": "FLAC", ".ogg": "OGG", ".oga": "OGG",
    ".aif": "AIFF", ".aiff": "AIFF", ".caf": "CAF", ".au": "AU", ".pcm": "RAW", ".raw": "RAW",
}  # fmt: skip
MUXERS = {
    ".mp3": "mp3", ".opus": "opus", ".m4a": "ipod", ".m4b": "ipod", ".aac": "adts", ".mka": "matroska", ".weba": "webm",
}  # fmt: skip
VIDEO_MUXERS = {
    ".mp4": "mp4", ".m4v": "mp4", ".mov": "mov", ".mkv": "matroska", ".webm": "webm", ".ts": "mpegts",
    ".mts": "mpegts", ".avi": "avi", ".flv": "flv", ".3gp": "3gp",
}  # fmt: skip
WAV_LIMIT_BYTES = 2**32 - 2**24  # A RIFF or AIFF header counts in 32 bits, and the tags need room too.
_WAVES = ("WAV", "WAVEX", "RF64")
_BYTES = {"PCM_16": 2, "PCM_24": 3, "PCM_32": 4, "FLOAT": 4, "DOUBLE": 8}
_BITS = {"PCM_U8": 8, "PCM_S8": 8, "PCM_16": 16, "PCM_24": 24}
_NEAREST = {"PCM_U8": "PCM_S8", "PCM_S8": "PCM_U8", "PCM_32": "PCM_24", "FLOAT": "PCM_24", "DOUBLE": "PCM_24"}
_STRINGS = {name: name for name in ("title", "artist", "album", "date", "comment", "genre", "copyright")}
_STRINGS["track"] = "tracknumber"

Write = Callable[[Block], None]


def can_write(suffix: str) -> bool:
    return suffix.lower() in FORMATS | MUXERS | VIDEO_MUXERS


def suffix_for(like: AudioFile) -> str:
    """For an output that is to be the same kind of file, as far as that can be written."""
    if like.is_headerless:
        return like.path.suffix if FORMATS.get(like.path.suffix.lower()) == "RAW" else ".pcm"
    if can_write(like.path.suffix) and (not like.track.has_picture or like.path.suffix.lower() in VIDEO_MUXERS):
        return like.path.suffix
    return ".mkv" if like.track.has_picture else ".wav"


@contextmanager
def audio_writer(
    path: Path,
    like: AudioFile,
    warn: Callable[[str], None] = lambda warning: None,
    finish: Phase | None = None,
) -> Iterator[Write]:
    """Give a function that appends to a file with the rate and channels of `like`.

    `warn` hears what is left out. `finish` is the work that comes after the last block.
    """
    suffix, finish = path.suffix.lower(), finish or Phase()
    if not can_write(suffix):
        raise AecError(f"{path} names no format that can be written. End it in .wav, .flac, .m4a, .mp3, .mp4 or .mkv.")
    muxer = "ogg" if (FORMATS.get(suffix), like.subtype) == ("OGG", "OPUS") else (MUXERS | VIDEO_MUXERS).get(suffix)
    with whole_file(path) as partial:
        target = Target(partial, path, muxer or FORMATS[suffix].lower(), warn, finish)
        if muxer:
            from aec.offline.muxing import encoded_writer

            keeps_streams = suffix in VIDEO_MUXERS or suffix == like.path.suffix.lower() and muxer != "opus"
            writer = encoded_writer(target, like, keeps_streams)
        elif FORMATS[suffix] == "OGG" and like.bit_rate:
            writer = _vorbis_writer(target, like)
        else:
            writer = _sound_file_writer(target, like)
        with writer as write:
            yield write
        finish.reach(1.0)


def choose_format(path: Path, like: AudioFile) -> tuple[str, str]:
    """The container that the name asks for, and the sample format in it that is nearest to `like`'s."""
    container = FORMATS[path.suffix.lower()]
    if container == "WAV" and like.format in _WAVES:
        container = like.format
    # Block codecs such as ADPCM pad the length, so only plain samples are kept.
    wishes = [like.subtype, _NEAREST.get(like.subtype)] if like.subtype in PLAIN_SUBTYPES else []
    usable = (wish for wish in wishes if wish and soundfile.check_format(container, wish))
    subtype = next(usable, None) or soundfile.default_subtype(container) or "PCM_16"
    if like.frames * like.channels * _BYTES.get(subtype, 1) > WAV_LIMIT_BYTES:
        if container == "AIFF":
            raise AecError(f"{path} would pass 4 GiB, which AIFF cannot hold. End it in .wav or .flac.")
        container = "RF64" if container in _WAVES else container
    return container, subtype


@contextmanager
def _vorbis_writer(target: Target, like: AudioFile) -> Iterator[Write]:
    """The quality that keeps the bit rate depends on the cleaned sound, which therefore goes by a lossless file."""
    with (
        scratch_folder() as folder,
        _to_its_end(target.path),
        soundfile.SoundFile(folder / "cleaned.w64", "w+", like.rate, like.channels, "PCM_24") as sound,
    ):
        yield lambda block: sound.write(np.clip(block, -1, 1))
        with _sound_file_writer(target, like, level_for(sound, like.bit_rate)) as write:
            sound.seek(0)
            for block in sound.blocks(WRITE_FRAMES, dtype="float32"):
                write(block)
                target.finish.reach(sound.tell() / sound.frames)


@contextmanager
def _to_its_end(path: Path) -> Iterator[None]:
    try:
        yield
    except (soundfile.LibsndfileError, AssertionError):  # soundfile asserts that a write was complete.
        raise AecError(f"{path} could not be written to its end. Check the disk's free space.") from None


@contextmanager
def _sound_file_writer(target: Target, like: AudioFile, level: float | None = None) -> Iterator[Write]:
    partial, path = target.partial, target.path
    container, subtype = choose_format(path, like)
    raw = like.track.raw if container == "RAW" and isinstance(like.track, SoundFileTrack) else None
    copies_chunks = container in _WAVES and like.format in _WAVES
    tags = {} if copies_chunks else like.tags()

    def write(block: Block) -> None:
        if subtype in _BITS:  # libsndfile rounds down, which would turn silence into noise.
            scale = np.float32(2 ** (_BITS[subtype] - 1))
            block = np.rint(block * scale) / scale
        if subtype not in ("FLOAT", "DOUBLE"):
            block = np.clip(block, -1, 1)
        for start in range(0, len(block), WRITE_FRAMES):
            file.write(block[start : start + WRITE_FRAMES])

    name = str(partial) if os.name == "nt" else os.fsencode(partial)
    try:
        endian = raw.endian if raw else "LITTLE" if container == "RAW" else None
        file = soundfile.SoundFile(name, "w", like.rate, like.channels, subtype, endian, container, True, level)
    except soundfile.LibsndfileError:
        raise AecError(
            f"{path}: {container} ({subtype}) cannot hold {like.channels} channel(s) at {like.rate} Hz. "
            "End the name in .wav."
        ) from None
    with _to_its_end(path), file:
        for key, value in tags.items():
            with suppress(soundfile.LibsndfileError, KeyError):  # Not every container has every tag.
                setattr(file, _STRINGS[key.lower()], value)
        yield write
    if like.track.has_cover and container not in ("FLAC", "OGG"):
        target.warn(f"The cover picture of {like.name} cannot be copied, and is left out. Keep the original.")
    if container in _WAVES:
        _append_chunks(partial, like, tags, copies_chunks)
    elif container in ("FLAC", "OGG") and (set(map(str.lower, tags)) - set(_STRINGS) or like.track.has_cover):
        from aec.offline.muxing import add_tags

        with whole_file(partial) as tagged:
            add_tags(partial, target._replace(partial=tagged), like)


def _append_chunks(partial: Path, like: AudioFile, tags: dict[str, str], copies_chunks: bool) -> None:
    timecode = next((value for key, value in tags.items() if key.lower() == "time_reference"), "")
    if copies_chunks:
        riff.append(partial, riff.tag_chunks(like.path))
    elif timecode.isdecimal() and int(timecode) < 2**64:
        riff.append(partial, riff.timecode_chunk(int(timecode)))

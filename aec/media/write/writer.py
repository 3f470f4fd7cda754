"""Writes audio in the format that its name asks for, like its input and with its input's tags."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import soundfile

from aec.common.progress import Phase
from aec.errors import AecError
from aec.files import whole_file
from aec.files.destinations import Destination, destination_of
from aec.media import chunks
from aec.media.chunks import Chunk
from aec.media.pipes import scratch_folder
from aec.media.read.audio_file import AudioFile
from aec.media.read.libsndfile_track import SoundFileTrack
from aec.media.read.track import PLAIN_SUBTYPES
from aec.media.streams import Block
from aec.media.write import channel_masks
from aec.media.write.omissions import listed, losses, track_notes
from aec.media.write.output import Output
from aec.media.write.sample_formats import Samples, stored, with_originals
from aec.media.write.vorbis import WRITE_FRAMES, level_for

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
_NEAREST = {"PCM_U8": "PCM_S8", "PCM_S8": "PCM_U8", "PCM_32": "PCM_24", "FLOAT": "PCM_24", "DOUBLE": "PCM_24"}
_STRINGS = {name: name for name in ("title", "artist", "album", "date", "comment", "genre", "copyright")}
_STRINGS["track"] = "tracknumber"

Write = Callable[[Samples], None]


def can_write(suffix: str) -> bool:
    return suffix.lower() in FORMATS | MUXERS | VIDEO_MUXERS


def suffix_for(template: AudioFile) -> str:
    """The ending for an output of the same kind as the input, as far as that can be written."""
    if template.is_headerless:
        return template.path.suffix if FORMATS.get(template.path.suffix.lower()) == "RAW" else ".pcm"
    if can_write(template.path.suffix) and (
        not template.track.has_picture or template.path.suffix.lower() in VIDEO_MUXERS
    ):
        return template.path.suffix
    return ".mkv" if template.track.has_picture else ".wav"


@contextmanager
def audio_writer(
    out: Path | Destination,
    template: AudioFile,
    warn: Callable[[str], None] = lambda warning: None,
    finish: Phase | None = None,
    note: Callable[[str], None] = lambda sentence: None,
) -> Iterator[Callable[[Block], None]]:
    """Give a function that appends to a file with the rate and channels of `template`, the input file.

    `warn` is told what is left out, and `note` what became of the other tracks. `finish` is the work that comes after
    the last block.
    """
    path = destination_of(out).path
    suffix, finish = path.suffix.lower(), finish or Phase()
    if not can_write(suffix):
        raise AecError(f"{path} names no format that can be written. End it in .wav, .flac, .m4a, .mp3, .mp4 or .mkv.")
    muxer = _muxer(suffix, template)
    keeps_streams = bool(muxer) and (
        suffix in VIDEO_MUXERS or suffix == template.path.suffix.lower() and muxer != "opus"
    )
    with whole_file(out, template.path) as partial:
        output = Output(partial, path, muxer or FORMATS[suffix].lower(), warn, finish, [])
        if muxer:
            from aec.media.write.muxing import encoded_writer

            writer = encoded_writer(output, template, keeps_streams)
        elif FORMATS[suffix] == "OGG" and template.bit_rate:
            writer = _vorbis_writer(output, template)
        else:
            writer = _sound_file_writer(output, template)
        with writer as write, with_originals(write, template) as write_exactly:
            yield write_exactly
        if lost := losses(template, None if output.muxer == "raw" else partial, keeps_streams):
            warn(f"The {listed(lost)} of {template.name} could not be copied to the output. Keep the original.")
        for sentence in track_notes(template, output.kept_tracks):
            note(sentence)
        finish.reach(1.0)


def _muxer(suffix: str, template: AudioFile) -> str | None:
    """FFmpeg's muxer, or None where libsndfile writes the file. libsndfile has no 32-bit FLAC."""
    if (FORMATS.get(suffix), template.subtype) == ("OGG", "OPUS"):
        return "ogg"
    if (suffix, template.track.codec, template.subtype) == (".flac", "flac", "PCM_32"):
        return "flac"
    return (MUXERS | VIDEO_MUXERS).get(suffix)


def choose_format(path: Path, template: AudioFile) -> tuple[str, str]:
    """The container that the name asks for, and the sample format in it that is nearest to `template`'s."""
    container = FORMATS[path.suffix.lower()]
    if container == "WAV" and template.format in _WAVES:
        container = template.format
    if container == "WAV" and channel_masks.mask_of(template):
        container = "WAVEX"
    # Block codecs such as ADPCM pad the length, so only plain samples are kept.
    wishes = [template.subtype, _NEAREST.get(template.subtype)] if template.subtype in PLAIN_SUBTYPES else []
    usable = (wish for wish in wishes if wish and soundfile.check_format(container, wish))
    subtype = next(usable, None) or soundfile.default_subtype(container) or "PCM_16"
    if template.frames * template.channels * _BYTES.get(subtype, 1) > WAV_LIMIT_BYTES:
        if container == "AIFF":
            raise AecError(f"{path} would pass 4 GiB, which AIFF cannot hold. End it in .wav or .flac.")
        container = "RF64" if container in _WAVES else container
    return container, subtype


@contextmanager
def _vorbis_writer(output: Output, template: AudioFile) -> Iterator[Write]:
    """Write Vorbis at the input's bit rate.

    The right quality depends on the cleaned sound, so that is spooled first.
    """
    with (
        scratch_folder() as folder,
        _to_its_end(output.path),
        soundfile.SoundFile(folder / "cleaned.w64", "w+", template.rate, template.channels, "PCM_24") as sound,
    ):
        yield lambda block: sound.write(np.clip(block, -1, 1))
        with _sound_file_writer(output, template, level_for(sound, template.bit_rate)) as write:
            sound.seek(0)
            for block in sound.blocks(WRITE_FRAMES, dtype="float32", always_2d=True):
                write(block)
                output.finish.reach(sound.tell() / sound.frames)


@contextmanager
def _to_its_end(path: Path) -> Iterator[None]:
    try:
        yield
    except (soundfile.LibsndfileError, AssertionError):  # soundfile asserts that a write was complete.
        raise AecError(f"{path} could not be written to its end. Check the disk's free space.") from None


@contextmanager
def _sound_file_writer(output: Output, template: AudioFile, level: float | None = None) -> Iterator[Write]:
    partial, path = output.partial, output.path
    container, subtype = choose_format(path, template)
    raw = template.track.raw if container == "RAW" and isinstance(template.track, SoundFileTrack) else None
    form = "WAV" if container in _WAVES else container
    copies_chunks = not template.is_headerless and chunks.form_of(template.path) == form
    tags = {} if copies_chunks else template.tags()
    order = channel_masks.vorbis_order(template) if container == "OGG" else slice(None)

    def write(block: Samples) -> None:
        for start in range(0, len(block), WRITE_FRAMES):
            file.write(stored(block[start : start + WRITE_FRAMES, order], subtype))

    name = str(partial) if os.name == "nt" else os.fsencode(partial)
    try:
        endian = raw.endian if raw else "LITTLE" if container == "RAW" else None
        file = soundfile.SoundFile(name, "w", template.rate, template.channels, subtype, endian, container, True, level)
    except soundfile.LibsndfileError:
        raise AecError(
            f"{path}: {container} ({subtype}) cannot hold {template.channels} channel(s) at {template.rate} Hz. "
            "End the name in .wav."
        ) from None
    with _to_its_end(path), file:
        for key, value in tags.items():
            with suppress(soundfile.LibsndfileError, KeyError):  # Not every container has every tag.
                setattr(file, _STRINGS[key.lower()], value)
        yield write
    if container == "AIFF":
        chunks.set_aiff_length(partial, template.frames)
    if container in ("FLAC", "OGG"):
        _add_comments(output, template, tags)
    elif form in chunks.FORMS:
        _add_chunks(partial, form, template, chunks.tag_chunks(template.path) if copies_chunks else None, tags)


def _add_comments(output: Output, template: AudioFile, tags: dict[str, str]) -> None:
    """Add the tags and the cover that FLAC and Ogg can hold, and libsndfile cannot write."""
    layout = channel_masks.flac_tags(template) if output.muxer == "flac" else {}
    if set(map(str.lower, tags)) - set(_STRINGS) or template.track.has_cover or layout:
        from aec.media.write.muxing import add_tags

        with whole_file(output.partial) as tagged:
            add_tags(output.partial, output._replace(partial=tagged), template, layout)


def _add_chunks(partial: Path, form: str, template: AudioFile, own: list[Chunk] | None, tags: dict[str, str]) -> None:
    """Add the tags and the layout as chunks. `own` has the input's chunks, if it is of the same form."""
    if form == "WAV":
        channel_masks.set_wav_mask(partial, template)
        timecode = next((value for key, value in tags.items() if key.lower() == "time_reference"), "")
        if own is not None:
            chunks.append_to_wav(partial, own)
        elif timecode.isdecimal() and int(timecode) < 2**64:
            chunks.append_to_wav(partial, [chunks.timecode_chunk(int(timecode))])
        return
    added = channel_masks.layout_chunks(form, template) if own is None else own
    if template.channels != template.track.channels:
        added = [chunk for chunk in added if chunk.name not in channel_masks.LAYOUT_CHUNKS.values()]
    if added:
        with whole_file(partial) as tagged:
            chunks.copy_with(partial, tagged, added)

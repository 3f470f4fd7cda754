"""Writes audio in the format that its name asks for, and like its input."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import soundfile

from aec.errors import AecError
from aec.files import whole_file
from aec.media.reading import PLAIN_SUBTYPES, AudioFile
from aec.media.streams import Block

FORMATS = {
    ".wav": "WAV", ".wave": "WAV", ".rf64": "RF64", ".w64": "W64", ".flac": "FLAC", ".ogg": "OGG", ".oga": "OGG",
    ".opus": "OGG", ".mp3": "MP3", ".aif": "AIFF", ".aiff": "AIFF", ".caf": "CAF",
}  # fmt: skip
WAV_LIMIT_BYTES = 2**32 - 2**16  # A RIFF or AIFF header counts in 32 bits.
WRITE_FRAMES = 8192  # The Vorbis encoder overflows its stack on long writes.
_BYTES = {"PCM_16": 2, "PCM_24": 3, "PCM_32": 4, "FLOAT": 4, "DOUBLE": 8}
_BITS = {"PCM_U8": 8, "PCM_S8": 8, "PCM_16": 16, "PCM_24": 24}
_NEAREST = {"PCM_U8": "PCM_S8", "PCM_S8": "PCM_U8", "PCM_32": "PCM_24", "FLOAT": "PCM_24", "DOUBLE": "PCM_24"}


def choose_format(path: Path, like: AudioFile) -> tuple[str, str]:
    """The container that the name asks for, and the sample format in it that is nearest to `like`'s."""
    suffix = path.suffix.lower()
    if suffix not in FORMATS:
        raise AecError(f"{path} names no audio format. End it in .wav, .flac, .ogg or .mp3.")
    container = FORMATS[suffix]
    if container == "WAV" and like.format in ("WAVEX", "RF64"):
        container = like.format
    # Block codecs such as ADPCM pad the length, so only plain samples are kept in a plain container.
    keeps = like.subtype in (*PLAIN_SUBTYPES, "PCM_S8") or container == like.format == "OGG"
    wishes = ["OPUS"] if suffix == ".opus" else [like.subtype, _NEAREST.get(like.subtype)] if keeps else []
    usable = (wish for wish in wishes if wish and soundfile.check_format(container, wish))
    subtype = next(usable, None) or str(soundfile.default_subtype(container))
    if like.frames * like.channels * _BYTES.get(subtype, 1) > WAV_LIMIT_BYTES:
        if container == "AIFF":
            raise AecError(f"{path} would pass 4 GiB, which AIFF cannot hold. End it in .wav or .flac.")
        container = "RF64" if container in ("WAV", "WAVEX") else container
    return container, subtype


@contextmanager
def audio_writer(path: Path, like: AudioFile) -> Iterator[Callable[[Block], None]]:
    """Give a function that appends to a file with the rate, channels and sample format of `like`."""
    container, subtype = choose_format(path, like)

    def write(block: Block) -> None:
        if subtype in _BITS:  # libsndfile rounds down, which would turn silence into noise.
            scale = np.float32(2 ** (_BITS[subtype] - 1))
            block = np.rint(block * scale) / scale
        if subtype not in ("FLOAT", "DOUBLE"):
            block = np.clip(block, -1, 1)
        for start in range(0, len(block), WRITE_FRAMES):
            file.write(block[start : start + WRITE_FRAMES])

    with whole_file(path) as partial:
        name = str(partial) if os.name == "nt" else os.fsencode(partial)
        try:
            file = soundfile.SoundFile(name, "w", like.rate, like.channels, subtype, format=container)
        except soundfile.LibsndfileError:
            raise AecError(
                f"{path}: {container} ({subtype}) cannot hold {like.channels} channel(s) at {like.rate} Hz. "
                "End the name in .wav."
            ) from None
        try:
            with file:
                yield write
        except (soundfile.LibsndfileError, AssertionError):  # soundfile asserts that a write was complete.
            raise AecError(f"{path} could not be written to its end. Check the disk's free space.") from None

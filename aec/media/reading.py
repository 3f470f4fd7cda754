"""Reads audio files, including those that a recorder never closed."""

import io
import os
import struct
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import soundfile

from aec.audio import MIN_RATE
from aec.errors import AecError
from aec.media import mp3
from aec.media.streams import BLOCK_FRAMES, MAX_RECORDING_RATE, Block, finite

UNFILLED_SIZES = (0, 0x7FFFFFFF, 0x80000000, 0xFFFFFFFF)  # What recorders write until they know the length.
PLAIN_SUBTYPES = ("PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE", "ULAW", "ALAW")
TRUSTED_LENGTHS = ("WAV", "WAVEX", "RF64", "W64", "AIFF", "CAF", "RAW")  # Other files are counted by reading.


class _ForwardFile(soundfile.SoundFile):
    """soundfile seeks after each read of a seekable file, which upsets the MP3 decoder."""

    def seekable(self) -> bool:
        return False

    def next_block(self) -> Block:
        if isinstance(self.name, mp3.Overstated):
            return self.name.next_block(self, BLOCK_FRAMES)
        block: Block = self.read(BLOCK_FRAMES, "float32", always_2d=True)
        return block


class _Tail(io.FileIO):
    """A file from `offset` on."""

    def __init__(self, path: Path, offset: int) -> None:
        super().__init__(path)
        self._offset = offset
        self.seek(0)

    def seek(self, position: int, whence: int = os.SEEK_SET) -> int:
        return super().seek(position + self._offset * (whence == os.SEEK_SET), whence) - self._offset

    def tell(self) -> int:
        return super().tell() - self._offset


class AudioFile:
    """A checked audio file, or one channel of it, counted from 1."""

    def __init__(self, path: Path, channel: int | None = None) -> None:
        self.path, self.channel = path, channel
        with self._open() as file:
            self.rate, self.channels, self.frames = int(file.samplerate), int(file.channels), int(file.frames)
            self.format, self.subtype = str(file.format), str(file.subtype)
        if not MIN_RATE <= self.rate <= MAX_RECORDING_RATE:
            raise AecError(
                f"{path} is sampled at {self.rate} Hz, outside {MIN_RATE} to {MAX_RECORDING_RATE} Hz. Resample it."
            )
        if channel is not None:
            if not 1 <= channel <= self.channels:
                raise AecError(f"{path} has no channel {channel}. Choose from 1 to {self.channels}.")
            self.channels = 1
        if self.format not in TRUSTED_LENGTHS:
            self.frames = sum(map(len, self.blocks()))
        if not self.frames:
            raise AecError(f"{path} is empty: it holds no samples. Check the recording.")

    def blocks(self) -> Iterator[Block]:
        with self._open() as file:
            while len(block := file.next_block()):
                yield finite(block if self.channel is None else block[:, self.channel - 1 : self.channel])

    @contextmanager
    def _open(self) -> Iterator[_ForwardFile]:
        path = self.path
        try:
            _check_is_file(path)
            with ExitStack() as stack:
                header, offset = _unfilled_header(path)
                if header and (info := soundfile.info(io.BytesIO(header))).subtype in PLAIN_SUBTYPES:
                    samples = stack.enter_context(_Tail(path, offset))
                    file = _ForwardFile(samples, "r", info.samplerate, info.channels, info.subtype, "LITTLE", "RAW")
                elif mp3.lacks_length(path):
                    file = _ForwardFile(stack.enter_context(mp3.Overstated(path)))
                else:
                    # By descriptor, so that the content decides the format and any name will do.
                    file = _ForwardFile(os.open(path, os.O_RDONLY | getattr(os, "O_BINARY", 0)))
                yield stack.enter_context(file)
        except soundfile.LibsndfileError as error:
            raise AecError(
                f"{path} is not audio, or is damaged ({error.error_string.rstrip('.')}). "
                "Give a WAV, FLAC, Ogg or MP3 file."
            ) from None
        except OSError as error:
            raise AecError(f"{path} cannot be read: {error.strerror}. Check its name and permissions.") from None


def _check_is_file(path: Path) -> None:
    if not path.exists():
        raise AecError(f"{path} does not exist. Check the name.")
    if not path.is_file():
        raise AecError(f"{path} is a folder, a pipe or a device. Give an audio file.")
    if not path.stat().st_size:
        raise AecError(f"{path} is empty. Check the recording.")


def _unfilled_header(path: Path) -> tuple[bytes, int]:
    """For a WAV file whose length was never written: a sound header, and where its samples start."""
    with path.open("rb") as file:
        riff, layout = file.read(12), b""
        while riff[:4] + riff[8:] == b"RIFFWAVE" and len(chunk := file.read(8)) == 8:
            name, size = struct.unpack("<4sI", chunk)
            if name == b"data":
                closed = int.from_bytes(riff[4:8], "little") + 8 == path.stat().st_size
                if size not in UNFILLED_SIZES or closed:
                    break
                body = b"WAVE" + layout + b"data" + bytes(4)
                return b"RIFF" + struct.pack("<I", len(body)) + body, file.tell()
            if name == b"fmt " and size < 1024:
                layout = chunk + file.read(size + size % 2)
            else:
                file.seek(size + size % 2, os.SEEK_CUR)
    return b"", 0

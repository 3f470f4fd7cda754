"""Reads WAV, AIFF, headerless PCM and their kin with libsndfile, also where a recorder never closed them."""

import io
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import soundfile
from numpy.typing import NDArray

from aec.errors import AecError
from aec.media import chunks
from aec.media.read.file_slice import FileSlice, descriptor
from aec.media.read.track import PLAIN_SUBTYPES, Track, clock, cut_short
from aec.media.read.wav_extent import UNFILLED_SIZES, Extent, extent
from aec.media.streams import BLOCK_FRAMES, Block

_WIDE = {"s16": "PCM_16", "s24": "PCM_24", "s32": "PCM_32", "f32": "FLOAT", "f64": "DOUBLE"}
RAW_SAMPLES = {
    **{name + order: subtype for name, subtype in _WIDE.items() for order in ("le", "be")},
    **{"u8": "PCM_U8", "s8": "PCM_S8", "mulaw": "ULAW", "alaw": "ALAW"},
}
# Compressed without loss. Each has the plain format that holds its samples.
_LOSSLESS = {"ALAC_16": "PCM_16", "ALAC_20": "PCM_24", "ALAC_24": "PCM_24", "ALAC_32": "PCM_32", "DWVW_24": "PCM_24"}
_EXTENSIBLE_FLOAT = b"\xfe\xff\3\0"  # The format's tag, and the start of its GUID.
# libsndfile shortens a file to what is there, and says so only in its log.
_OVERSTATED = re.compile(r"^ *(?:data|SSND|Data Size|Riff size|riff) *: (\d+) \(should be (-?\d+)\)", re.M)


class RawFormat(NamedTuple):
    rate: int
    channels: int
    subtype: str
    endian: str


def raw_format(text: str, flag: str) -> RawFormat:
    """Parse SAMPLE:RATE or SAMPLE:RATE:CHANNELS."""
    match = re.fullmatch(r"(\w+):([1-9]\d{0,6})(?::([1-9]\d?))?", text.strip().lower(), re.ASCII)
    if not match or match[1] not in RAW_SAMPLES:
        raise AecError(
            f"{flag} {text}: expected SAMPLE:RATE:CHANNELS, as in s16le:16000:1. "
            f"SAMPLE is one of {', '.join(RAW_SAMPLES)}."
        )
    return RawFormat(int(match[2]), int(match[3] or 1), RAW_SAMPLES[match[1]], "BIG" if "be" in match[1] else "LITTLE")


class _ForwardFile(soundfile.SoundFile):
    """soundfile seeks after each read of a seekable file, which block codecs do not allow."""

    def seekable(self) -> bool:
        return False


class SoundFileTrack(Track):
    """Raises `soundfile.LibsndfileError` for a file that libsndfile does not know."""

    def __init__(self, path: Path, raw: RawFormat | None = None) -> None:
        self._path, self.raw, self._start = path, raw, 0
        blocks, unbounded = Extent() if raw else extent(path)
        if unbounded and (info := soundfile.info(io.BytesIO(unbounded.header))).subtype in PLAIN_SUBTYPES:
            self.raw, self._start = RawFormat(info.samplerate, info.channels, info.subtype, "LITTLE"), unbounded.start
        with self._open() as file:
            self.rate, self.channels, self.frames = int(file.samplerate), int(file.channels), int(file.frames)
            self.format, self.subtype = "WAV" if self._start else str(file.format), str(file.subtype)
            is_cut = any(
                int(there) < int(claimed) not in UNFILLED_SIZES
                for claimed, there in _OVERSTATED.findall(file.extra_info)
            )
        self.subtype = _LOSSLESS.get(self.subtype, self.subtype)
        if self.format == "W64" and self.subtype in PLAIN_SUBTYPES:
            self._correct_w64()
        self.flaws = [cut_short(self.frames / self.rate)] * is_cut
        if not is_cut and self.frames < blocks - 1:
            self.flaws = [
                f"has a header that contradicts itself. As {self.channels} channel(s), its sound ends at "
                f"{clock(self.frames / self.rate)}. Check that it plays as it should."
            ]
        if unbounded and unbounded.was_filled:
            self.flaws = [
                f"is longer than its header says, and was read to {clock(self.frames / self.rate)}. Check its end."
            ]
        self.is_bounded_wrongly = bool(unbounded) and not self._start

    def blocks(self) -> Iterator[Block]:
        return self._read("float32")

    def originals(self) -> Iterator[NDArray[np.float64]]:
        return self._read("float64")

    def _correct_w64(self) -> None:
        """libsndfile takes chunks after the samples for sound, and floats under a channel mask for integers."""
        layout, data = chunks.format_chunk(self._path), chunks.place_of(self._path, b"data")
        frame_bytes = int.from_bytes(layout[12:14], "little")
        if not data or not frame_bytes:
            return
        if chunks.tag_chunks(self._path) and data.size:
            self.frames = min(self.frames, data.size // frame_bytes)
        if layout[:2] + layout[24:26] == _EXTENSIBLE_FLOAT:
            self.subtype = "DOUBLE" if frame_bytes == 8 * self.channels else "FLOAT"
            self.raw, self._start = RawFormat(self.rate, self.channels, self.subtype, "LITTLE"), data.start

    def _read(self, dtype: str) -> Iterator[NDArray[Any]]:
        with self._open() as file:
            left = self.frames
            while len(block := file.read(min(BLOCK_FRAMES, left), dtype, always_2d=True)):
                left -= len(block)
                yield block

    @contextmanager
    def _open(self) -> Iterator[_ForwardFile]:
        with ExitStack() as stack:
            if self._start:
                source: object = stack.enter_context(FileSlice(self._path, self._start))
            else:  # By descriptor, so that the content decides the format and any name will do.
                source = descriptor(self._path)
            yield stack.enter_context(_ForwardFile(source, "r", *((*self.raw, "RAW") if self.raw else ())))

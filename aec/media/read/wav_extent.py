"""Finds where a WAV file's samples really end. A recorder that was killed leaves a header with the wrong length."""

import os
from pathlib import Path
from typing import BinaryIO, NamedTuple

from aec.media.chunks import RIFF_NAME, Chunk, Place, packed, riff_places

UNFILLED_SIZES = (0, 0x7FFFFFFF, 0x80000000, 0xFFFFFFFF)  # What recorders write until they know the length.
LONGEST_TRAILER_BYTES = 256  # Bytes after the samples that need not be a chunk.


class Unbounded(NamedTuple):
    """Samples that go on to the end of the file, whatever the header says."""

    header: bytes  # A valid header for the same format, with no samples.
    start: int
    was_filled: bool  # The header gave a length, and so is wrong.


class Extent(NamedTuple):
    # The blocks that the header states. Each holds a frame or more, so fewer frames mean a false count of channels.
    blocks: int = 0
    unbounded: Unbounded | None = None


def extent(path: Path) -> Extent:
    with path.open("rb") as file:
        found, end = {chunk.name: chunk for chunk in reversed(list(riff_places(file)))}, file.seek(0, os.SEEK_END)
        layout, data = found.get(b"fmt "), found.get(b"data")
        if not layout or not data:
            return Extent()
        block_bytes = int.from_bytes(_read(file, layout.start + 12, 2), "little")
        blocks = min(data.size, end - data.start) // block_bytes if block_bytes else 0
        return Extent(blocks, _unbounded(file, layout, data, end) if layout.size <= 1024 else None)


def _unbounded(file: BinaryIO, layout: Place, data: Place, end: int) -> Unbounded | None:
    """Where the samples start, if the file's length was never written, or was last written before its recorder died."""
    is_closed = int.from_bytes(_read(file, 4, 4), "little") + 8 == end
    is_unfilled = data.size in UNFILLED_SIZES and not is_closed
    if not is_unfilled and not _samples_follow(file, data.start + data.size, end):
        return None
    body = b"WAVE" + packed("WAV", [Chunk(b"fmt ", _read(file, layout.start, layout.size)), Chunk(b"data", b"")])
    return Unbounded(packed("WAV", [Chunk(b"RIFF", body)]), data.start, not is_unfilled)


def _samples_follow(file: BinaryIO, start: int, end: int) -> bool:
    if end - start <= LONGEST_TRAILER_BYTES:
        return False
    after = _read(file, start, 1 << 16)
    for label in (after[:8], after[1:9]):  # Not every writer pads an odd length.
        if label.startswith(b"ID3") or RIFF_NAME.match(label) and int.from_bytes(label[4:], "little") <= end - start:
            return False
    return any(after) or end - start > len(after)


def _read(file: BinaryIO, start: int, size: int) -> bytes:
    file.seek(start)
    return file.read(size)

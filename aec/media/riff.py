"""The chunks of a WAV file: where its samples really lie, and adding chunks after them."""

import os
import re
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

UNFILLED_SIZES = (0, 0x7FFFFFFF, 0x80000000, 0xFFFFFFFF)  # What recorders write until they know the length.
LONGEST_TRAILER = 256  # Bytes after the samples that need not be a chunk.
_NAME = re.compile(rb"[\w ]{4}")


class Chunk(NamedTuple):
    name: bytes
    start: int  # Of its content.
    size: int


class Unbounded(NamedTuple):
    """Samples that go on to the end of the file, whatever the header says."""

    header: bytes  # A sound one, of a file with no samples.
    start: int
    was_filled: bool  # The header gave a length, and so is wrong.


class Extent(NamedTuple):
    blocks: int = 0  # Of the stated size. Each holds a frame or more, so fewer frames mean a false count of channels.
    unbounded: Unbounded | None = None


def is_form(head: bytes, form: bytes = b"WAVE") -> bool:
    return head[:4] in (b"RIFF", b"RF64") and head[8:12] == form


def chunks(file: BinaryIO, form: bytes = b"WAVE") -> Iterator[Chunk]:
    """As far as they follow each other. There are none in another kind of file."""
    end = file.seek(0, os.SEEK_END)
    file.seek(0)
    head, start = file.read(36), 12
    if not is_form(head, form):
        return
    while start < end and file.seek(start) and len(label := file.read(8)) == 8 and _NAME.match(label):
        name, size = struct.unpack("<4sI", label)
        if name == b"data" and head[12:16] == b"ds64":
            size = int.from_bytes(head[28:36], "little")
        yield Chunk(name, start + 8, size)
        start += 8 + size + size % 2


def extent(path: Path) -> Extent:
    with path.open("rb") as file:
        found, end = {chunk.name: chunk for chunk in reversed(list(chunks(file)))}, file.seek(0, os.SEEK_END)
        layout, data = found.get(b"fmt "), found.get(b"data")
        if not layout or not data:
            return Extent()
        block_bytes = int.from_bytes(_read(file, layout.start + 12, 2), "little")
        blocks = min(data.size, end - data.start) // block_bytes if block_bytes else 0
        return Extent(blocks, _unbounded(file, layout, data, end) if layout.size <= 1024 else None)


def _unbounded(file: BinaryIO, layout: Chunk, data: Chunk, end: int) -> Unbounded | None:
    """For a file whose length was never written, or last written some time before its recorder died."""
    is_closed = int.from_bytes(_read(file, 4, 4), "little") + 8 == end
    is_unfilled = data.size in UNFILLED_SIZES and not is_closed
    if not is_unfilled and not _samples_follow(file, data.start + data.size, end):
        return None
    body = b"WAVE" + _packed(b"fmt ", _read(file, layout.start, layout.size)) + _packed(b"data", b"")
    return Unbounded(_packed(b"RIFF", body), data.start, not is_unfilled)


def _samples_follow(file: BinaryIO, start: int, end: int) -> bool:
    if end - start <= LONGEST_TRAILER:
        return False
    after = _read(file, start, 1 << 16)
    for label in (after[:8], after[1:9]):  # Not every writer pads an odd length.
        if label.startswith(b"ID3") or _NAME.match(label) and int.from_bytes(label[4:], "little") <= end - start:
            return False
    return any(after) or end - start > len(after)


def timecode_chunk(samples_since_midnight: int) -> bytes:
    """A `bext` chunk (EBU Tech 3285) that holds only the time reference."""
    return _packed(b"bext", struct.pack("<338xQH254x", samples_since_midnight, 1))


def append(path: Path, packed_chunks: bytes) -> None:
    with path.open("r+b") as file:
        end = file.seek(0, os.SEEK_END)
        end += file.write(bytes(end % 2) + packed_chunks)
        place, form = (20, "<Q") if _read(file, 0, 4) == b"RF64" else (4, "<I")
        file.seek(place)
        file.write(struct.pack(form, end - 8))


def _read(file: BinaryIO, start: int, size: int) -> bytes:
    file.seek(start)
    return file.read(size)


def _packed(name: bytes, content: bytes) -> bytes:
    return name + struct.pack("<I", len(content)) + content + bytes(len(content) % 2)

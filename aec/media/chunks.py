"""The chunks around the samples of a WAV, AIFF, CAF or W64 file: tags, timecode and markers."""

import os
import re
import shutil
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, Literal, NamedTuple

RIFF_NAME = re.compile(rb"[\w ]{4}")
_FORMAT_BYTES = 40
_SAMPLES = (b"data", b"SSND")
# These describe the samples or their coding, or are filler. The writer makes its own.
_OF_THE_SAMPLES = (
    *_SAMPLES, b"RIFF", b"fmt ", b"fact", b"ds64", b"PEAK", b"levl", b"MD5 ", b"JUNK", b"junk", b"PAD ", b"FLLR",
    b"COMM", b"FVER", b"wave", b"hash", b"desc", b"pakt", b"kuki", b"free", b"peak", b"ovvw",
)  # fmt: skip


class Framing(NamedTuple):
    """How one format lays out its chunks. All counts are in bytes."""

    first: int
    name_bytes: int
    size_bytes: int
    order: Literal["little", "big"]
    alignment: int
    size_counts_label: bool = False

    @property
    def label_bytes(self) -> int:
        return self.name_bytes + self.size_bytes


_FRAMINGS = {
    "WAV": Framing(12, 4, 4, "little", 2),
    "AIFF": Framing(12, 4, 4, "big", 2),
    "CAF": Framing(8, 4, 8, "big", 1),
    "W64": Framing(40, 16, 8, "little", 8, size_counts_label=True),
}
FORMS = tuple(_FRAMINGS)


class Chunk(NamedTuple):
    name: bytes  # In W64 a GUID, which opens with WAV's name for the same chunk.
    content: bytes


class Place(NamedTuple):
    """Where a chunk's content lies in its file."""

    name: bytes
    start: int
    size: int


def form_of(path: Path) -> str:
    """One of the four formats, or "" for any other."""
    with path.open("rb") as file:
        head = file.read(12)
    if is_riff(head):
        return "WAV"
    if head[:4] == b"FORM" and head[8:] in (b"AIFF", b"AIFC"):
        return "AIFF"
    return {b"caff": "CAF", b"riff": "W64"}.get(head[:4], "")


def tag_chunks(path: Path) -> list[Chunk]:
    """The chunks that do not describe the samples."""
    with path.open("rb") as file:
        end, found = file.seek(0, os.SEEK_END), []
        for name, start, size in _places(file, form_of(path)):
            if name[:4] not in _OF_THE_SAMPLES and start + size <= end:
                file.seek(start)
                found.append(Chunk(name, file.read(size)))
    return found


def place_of(path: Path, name: bytes) -> Place | None:
    with path.open("rb") as file:
        return next((place for place in _places(file, form_of(path)) if place.name[:4] == name), None)


def format_chunk(path: Path) -> bytes:
    """The start of a WAV's or a W64's format chunk, up to its channel mask and GUID. Empty for any other file."""
    if not (place := place_of(path, b"fmt ")):
        return b""
    with path.open("rb") as file:
        file.seek(place.start)
        return file.read(min(place.size, _FORMAT_BYTES))


def packed(form: str, chunks: list[Chunk]) -> bytes:
    framing, pieces = _FRAMINGS[form], []
    for name, content in chunks:
        size = len(content) + framing.label_bytes * framing.size_counts_label
        pieces += [name, size.to_bytes(framing.size_bytes, framing.order), content]
        pieces.append(bytes(-len(content) % framing.alignment))
    return b"".join(pieces)


def copy_with(plain: Path, target: Path, chunks: list[Chunk]) -> None:
    """Copy an AIFF, CAF or W64 file, with these chunks ahead of its samples, where every reader looks for them."""
    form = form_of(plain)
    framing = _FRAMINGS[form]
    with plain.open("rb") as source, target.open("wb") as file:
        samples = next(place for place in _places(source, form) if place.name[:4] in _SAMPLES)
        source.seek(0)
        file.write(source.read(samples.start - framing.label_bytes) + packed(form, chunks))
        shutil.copyfileobj(source, file)
        if form != "CAF":  # The others are one outer chunk, which has grown.
            size = file.tell() - framing.label_bytes * (not framing.size_counts_label)
            file.seek(framing.name_bytes)
            file.write(size.to_bytes(framing.size_bytes, framing.order))


def set_aiff_length(path: Path, frames: int) -> None:
    """Correct an AIFF's length. libsndfile pads an odd number of bytes, and in 8-bit mono counts that as a sample."""
    common, samples = place_of(path, b"COMM"), place_of(path, b"SSND")
    assert common and samples
    with path.open("r+b") as file:
        file.seek(common.start + 2)
        if int.from_bytes(file.read(4)) == frames + 1:
            for place, count in ((common.start + 2, frames), (samples.start - 4, samples.size - 1)):
                file.seek(place)
                file.write(count.to_bytes(4))


def timecode_chunk(samples_since_midnight: int) -> Chunk:
    """A `bext` chunk (EBU Tech 3285) that holds only the time reference."""
    return Chunk(b"bext", struct.pack("<338xQH254x", samples_since_midnight, 1))


def append_to_wav(path: Path, chunks: list[Chunk]) -> None:
    with path.open("r+b") as file:
        place, form = (20, "<Q") if file.read(4) == b"RF64" else (4, "<I")  # Where the file's size is stored.
        end = file.seek(0, os.SEEK_END)
        end += file.write(bytes(end % 2) + packed("WAV", chunks))
        file.seek(place)
        file.write(struct.pack(form, end - 8))


def is_riff(head: bytes, form: bytes = b"WAVE") -> bool:
    return head[:4] in (b"RIFF", b"RF64") and head[8:12] == form


def riff_places(file: BinaryIO, form: bytes = b"WAVE") -> Iterator[Place]:
    """The chunks of a RIFF file of this form, up to the first broken one. There are none in another kind of file."""
    end = file.seek(0, os.SEEK_END)
    file.seek(0)
    head, start = file.read(36), 12
    if not is_riff(head, form):
        return
    while start < end and file.seek(start) and len(label := file.read(8)) == 8 and RIFF_NAME.match(label):
        name, size = struct.unpack("<4sI", label)
        if name == b"data" and head[12:16] == b"ds64":
            size = int.from_bytes(head[28:36], "little")
        yield Place(name, start + 8, size)
        start += 8 + size + size % 2


def _places(file: BinaryIO, form: str) -> Iterator[Place]:
    """The chunks of a file of this form, up to the first broken one."""
    if form in ("WAV", ""):
        yield from riff_places(file)
        return
    framing, end = _FRAMINGS[form], file.seek(0, os.SEEK_END)
    start = framing.first + framing.label_bytes
    while start <= end:
        file.seek(start - framing.label_bytes)
        name, size = file.read(framing.name_bytes), int.from_bytes(file.read(framing.size_bytes), framing.order)
        size -= framing.label_bytes * framing.size_counts_label
        if size < 0 or form != "W64" and not (name.isascii() and name.decode().isprintable()):
            return
        yield Place(name, start, size)
        start += size + -size % framing.alignment + framing.label_bytes

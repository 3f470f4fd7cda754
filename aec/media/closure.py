"""Tells by its framing whether a container was written to its end. A decoder often passes over a cut."""

from collections.abc import Iterator
from typing import BinaryIO

from aec.media import riff


def is_closed(file: BinaryIO, head: bytes, start: int, size: int) -> bool:
    """For MP4, AVI, CAF and MPEG-TS, known by their `head`. Any other kind is taken to be.

    Only an MP4 may `start` within a file, or end at a `size` short of the file's.
    """
    if head[4:8] == b"ftyp":
        return _ends_with_box(file, start, size)
    if riff.is_form(head, b"AVI "):
        return _avi_is_closed(file, int.from_bytes(head[4:8], "little") + 8, size)
    if head.startswith(b"caff"):
        return _caf_is_closed(file, size)
    for first, packet in ((0, 188), (4, 192)):  # MPEG-TS, and that of camcorders.
        if head[first::packet][:5] == b"GGGGG":
            return size % packet == 0
    return True


def mp4_boxes(file: BinaryIO, start: int, size: int) -> Iterator[tuple[bytes, int, int]]:
    """The name, start and end of each outer box, as far as they follow each other."""
    while start < size and file.seek(start) == start and len(label := file.read(16)) >= 8 and label[4:8].isalnum():
        length = int.from_bytes(label[:4])
        end = start + max(int.from_bytes(label[8:]) if length == 1 else length or size - start, 8)
        yield label[4:8], start, end
        start = end


def _ends_with_box(file: BinaryIO, start: int, size: int) -> bool:
    """A fragment's index is no end, as its sound follows it. Some phones add a trailer that is no box."""
    name, end, has_fragments = b"", start, False
    for box in mp4_boxes(file, start, size):
        name, _, end = box
        has_fragments |= name == b"moof"
    if end < size:
        return size - end >= 8 and not has_fragments
    return name not in (b"moof", b"mdat") if end > size else name != b"moof"


def _avi_is_closed(file: BinaryIO, stated: int, size: int) -> bool:
    """Its chunks lead to its stated end. One that was piped states none."""
    reached = max((chunk.start + chunk.size + chunk.size % 2 for chunk in riff.chunks(file, b"AVI ")), default=0)
    return stated >= 2**32 or stated <= min(reached, size)


def _caf_is_closed(file: BinaryIO, size: int) -> bool:
    """A negative length is one that was never written."""
    start = file.seek(8)
    while len(label := file.read(12)) == 12 and (length := int.from_bytes(label[4:], signed=True)) >= 0:
        start += 12 + length
        file.seek(min(start, size))
    return start <= size

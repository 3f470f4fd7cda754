"""Tells by its framing whether a container was written to its end. A decoder often passes over a cut."""

from typing import BinaryIO

from aec.media import riff


def is_closed(file: BinaryIO, head: bytes, size: int) -> bool:
    """For MP4, AVI, CAF and MPEG-TS, known by their `head`. Any other kind is taken to be."""
    if head[4:8] == b"ftyp":
        return _ends_with_box(file, size)
    if riff.is_form(head, b"AVI "):
        return _avi_is_closed(file, int.from_bytes(head[4:8], "little") + 8, size)
    if head.startswith(b"caff"):
        return _caf_is_closed(file, size)
    for first, packet in ((0, 188), (4, 192)):  # MPEG-TS, and that of camcorders.
        if head[first::packet][:5] == b"GGGGG":
            return size % packet == 0
    return True


def _ends_with_box(file: BinaryIO, size: int) -> bool:
    """A fragment's index is no end, as its sound follows it. Some phones add a trailer that is no box."""
    start, name, has_fragments = 0, b"", False
    while start < size:
        file.seek(start)
        label = file.read(16)
        if len(label) < 8 or not label[4:8].isalnum():
            return len(label) >= 8 and not has_fragments
        name, length = label[4:8], int.from_bytes(label[:4])
        has_fragments |= name == b"moof"
        start += max(int.from_bytes(label[8:]) if length == 1 else length or size - start, 8)
    return name not in (b"moof", b"mdat") if start > size else name != b"moof"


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

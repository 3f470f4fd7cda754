"""Reads a file's outer framing, to find two things that FFmpeg passes over in silence.

A file may be several, joined end to end: chained Ogg, or MP3, WAV or MP4. Each part has its own headers, and so its own
rate, length and encoder delay. And a part may have been cut off before its end.
"""

import os
import re
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import BinaryIO, NamedTuple

from aec.media.chunks import is_riff, riff_places
from aec.media.read.wav_extent import UNFILLED_SIZES

_READ_BYTES, _OVERLAP = 1 << 20, 512  # No pattern is longer than the overlap.
_FIRST_PAGE = re.compile(rb"OggS\0\x02")
_PAGE_HEADER, _LAST_PAGE = 27, 4
_ID3 = re.compile(rb"ID3[\x02-\x04]\0[\0\x40\x80]([\0-\x7f]{4})")
_MP3_KBPS = (
    (8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160),
    (32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320),
)
_LENGTH_FRAME = re.compile(  # A Xing or Info frame, with its count of bytes if it has one.
    rb"\xff[\xe2\xe3\xf2\xf3\xfa\xfb].{2,4}?(?:\0{32}|\0{17}|\0{9})(?:Xing|Info)\0\0\0(?:[\3\7\x0b\x0f].{4}(.{4}))?",
    re.S,
)


class Part(NamedTuple):
    start: int
    end: int
    states_length: bool = True  # If it does not, the decoder guesses the length.
    is_closed: bool = True
    sound_bytes: int = 0  # What its frames should add up to, since a decoder skips what it does not know.


def parts(path: Path) -> list[Part]:
    with path.open("rb") as file:
        head, size = file.read(1024), file.seek(0, os.SEEK_END)
        if head.startswith(b"OggS"):
            return _ogg_links(file, size)
        if is_mpeg(head):
            return _mp3_parts(file, size)
        if is_riff(head):
            return _wav_parts(file, size)
        starts = sorted({0, *(start for name, start, _ in mp4_boxes(file, 0, size) if name == b"ftyp" == head[4:8])})
        spans = pairwise([*starts, size])
        return [Part(start, end, True, is_closed(file, head, start, end), end - start) for start, end in spans]


def is_mpeg(head: bytes) -> bool:
    return head.startswith(b"ID3") or len(head) > 1 and head[0] == 0xFF and head[1] >= 0xE0


def mp3_frame_bytes(header: bytes) -> int | None:
    """The size that a Layer III frame's first bytes give it, or None where they give none."""
    if len(header) < 3 or header[0] != 0xFF or header[1] & 0xE6 != 0xE2:
        return None
    version, step, rate, padding = header[1] >> 3 & 3, header[2] >> 4, header[2] >> 2 & 3, header[2] >> 1 & 1
    if version == 1 or step in (0, 15) or rate == 3:
        return None
    kbps, hertz = _MP3_KBPS[version == 3][step - 1], (44100, 48000, 32000)[rate] // (4, 0, 2, 1)[version]
    return (144000 if version == 3 else 72000) * kbps // hertz + padding


def _wav_parts(file: BinaryIO, size: int) -> list[Part]:
    found = [chunk for chunk in riff_places(file) if chunk.name in (b"RIFF", b"data")]
    is_cut = any(one.start + one.size > size and one.size not in UNFILLED_SIZES for one in found)
    spans = pairwise([0, *(chunk.start - 8 for chunk in found if chunk.name == b"RIFF"), size])
    return [Part(start, end, is_closed=end < size or not is_cut, sound_bytes=end - start) for start, end in spans]


def _ogg_links(file: BinaryIO, size: int) -> list[Part]:
    """The links of a chained Ogg file. Each opens with a run of first pages, one for each of its streams."""
    firsts = [start for start, _ in _matches(file, _FIRST_PAGE)]
    follows = {_page_end(file, start) for start in firsts}
    starts = sorted({0, *(start for start in firsts if start not in follows)})
    return [Part(start, end, False, _ends_stream(file, start, end)) for start, end in pairwise([*starts, size])]


def _page_end(file: BinaryIO, start: int) -> int:
    file.seek(start + _PAGE_HEADER - 1)
    count = int.from_bytes(file.read(1))
    return start + _PAGE_HEADER + count + sum(file.read(count))


def _ends_stream(file: BinaryIO, start: int, end: int) -> bool:
    """Whether each Ogg page leads to the next, up to one that is marked as the last."""
    is_last = False
    while start < end and file.seek(start) == start and (header := file.read(_PAGE_HEADER)).startswith(b"OggS"):
        start = _page_end(file, start)
        is_last = start <= end and bool(header[5] & _LAST_PAGE)
    return is_last


def _mp3_parts(file: BinaryIO, size: int) -> list[Part]:
    """A part opens with a tag, with a frame that states its length, or with both."""
    sound_starts: dict[int, int] = {}
    tag_end = 0
    for start, match in _matches(file, _ID3):
        if start >= tag_end:
            part = max(sound_starts) if sound_starts and start == tag_end else start
            tag_end = start + 10 + sum(byte << 7 * n for n, byte in enumerate(reversed(match[1])))
            if tag_end < size or not start:  # A tag at the very end opens no part.
                sound_starts[part] = tag_end
    stated = dict(_matches(file, _LENGTH_FRAME))
    starts = sorted({0, *sound_starts, *(stated.keys() - set(sound_starts.values()))})
    found = []
    for start, end in pairwise([*starts, size]):
        first, untagged = sound_starts.get(start, start), _before_tags(file, start, end)
        if first not in stated:
            found.append(Part(start, end, False, sound_bytes=untagged - first))
            continue
        last = min(first + int.from_bytes(count), untagged) if (count := stated[first][1]) else untagged
        file.seek(last)
        rest = file.read(min(untagged - last, _READ_BYTES))
        own = Part(start, last, sound_bytes=last - first - (mp3_frame_bytes(stated[first][0]) or 0))
        if mp3_frame_bytes(rest):  # Another file, with no header of any kind.
            found += [own, Part(last, end, False, sound_bytes=untagged - last)]
        else:
            found.append(own if len(rest) < _READ_BYTES and b"\xff" not in rest else own._replace(end=end))
    return found


def _before_tags(file: BinaryIO, start: int, end: int) -> int:
    """Where the tags at a part's end begin: ID3v1, and before that APE."""
    file.seek(max(end - 128, start))
    end -= 128 * (end - start >= 128 and file.read(3) == b"TAG")
    file.seek(max(end - 32, start))
    if (footer := file.read(32)).startswith(b"APETAGEX") and len(footer) == 32:
        end -= int.from_bytes(footer[12:16], "little") + 32 * (footer[23] >> 7)
    return max(end, start)


def _matches(file: BinaryIO, pattern: re.Pattern[bytes]) -> Iterator[tuple[int, re.Match[bytes]]]:
    for start in range(0, file.seek(0, os.SEEK_END), _READ_BYTES):
        file.seek(start)
        for match in pattern.finditer(file.read(_READ_BYTES + _OVERLAP)):
            if match.start() < _READ_BYTES:
                yield start + match.start(), match


def is_closed(file: BinaryIO, head: bytes, start: int, size: int) -> bool:
    """Whether an MP4, AVI, CAF or MPEG-TS file was written to its end. Any other kind is taken to be.

    Only an MP4 may `start` within a file, or end at a `size` short of the file's.
    """
    if head[4:8] == b"ftyp":
        return _ends_with_box(file, start, size)
    if is_riff(head, b"AVI "):
        return _avi_is_closed(file, int.from_bytes(head[4:8], "little") + 8, size)
    if head.startswith(b"caff"):
        return _caf_is_closed(file, size)
    for first, packet in ((0, 188), (4, 192)):  # MPEG-TS, and that of camcorders.
        if head[first::packet][:5] == b"GGGGG":
            return size % packet == 0
    return True


def mp4_boxes(file: BinaryIO, start: int, size: int) -> Iterator[tuple[bytes, int, int]]:
    """The name, start and end of each outer box, up to the first broken one."""
    while start < size and file.seek(start) == start and len(label := file.read(16)) >= 8 and label[4:8].isalnum():
        length = int.from_bytes(label[:4])
        end = start + max(int.from_bytes(label[8:]) if length == 1 else length or size - start, 8)
        yield label[4:8], start, end
        start = end


def _ends_with_box(file: BinaryIO, start: int, size: int) -> bool:
    """Whether an MP4 ends with a whole box.

    A fragment's index cannot be the end, as its sound follows it. Some phones add a trailer that is no box.
    """
    name, end, has_fragments = b"", start, False
    for box in mp4_boxes(file, start, size):
        name, _, end = box
        has_fragments |= name == b"moof"
    if end < size:
        return size - end >= 8 and not has_fragments
    return name not in (b"moof", b"mdat") if end > size else name != b"moof"


def _avi_is_closed(file: BinaryIO, stated: int, size: int) -> bool:
    """Whether an AVI's chunks lead to its stated end. One that was piped states none."""
    reached = max((chunk.start + chunk.size + chunk.size % 2 for chunk in riff_places(file, b"AVI ")), default=0)
    return stated >= 2**32 or stated <= min(reached, size)


def _caf_is_closed(file: BinaryIO, size: int) -> bool:
    """Whether a CAF's chunks fit the file. A negative length is one that was never written."""
    start = file.seek(8)
    while len(label := file.read(12)) == 12 and (length := int.from_bytes(label[4:], signed=True)) >= 0:
        start += 12 + length
        file.seek(min(start, size))
    return start <= size

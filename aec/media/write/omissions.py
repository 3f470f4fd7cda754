"""Tells the user what an output lacks of its input: tags, timecode, markers, cover, layout, tracks and channels.

The written file is read back and compared with the input, so no table of what each format holds is needed.
"""

from collections.abc import Iterable, Iterator
from pathlib import Path

from aec.media import chunks
from aec.media.read.audio_file import AudioFile
from aec.media.write.channel_masks import LAYOUT_CHUNKS

MARKER_SLACK_S = 0.05  # A container rounds times, and may shift them by an encoder's delay.
MOST_TAGS = 12  # A warning names at most this many.
MARKERS, TIMECODE = "markers or chapters", "timecode"
_TIMECODE_TAGS = {"timecode", "time_reference"}
# FFmpeg reads these as tags, and that is how they are compared. The last is W64's summary list.
_TAG_CHUNKS = (b"INFO", b"id3 ", b"ID3 ", b"NAME", b"AUTH", b"(c) ", b"ANNO", b"info", b"\xbc\x94\x5f\x92")
_CUE_CHUNKS = (b"cue ", b"adtl")  # And these as chapters, in a WAV.
_CHUNK_WORDS = {
    **dict.fromkeys((*_CUE_CHUNKS, b"MARK", b"mark", b"regn", b"strg", b"\x56\x62\xf7\xab"), MARKERS),
    **dict.fromkeys((b"smpl", b"inst", b"INST"), "loop points"),
    b"bext": TIMECODE,
    b"iXML": "recorder's notes (iXML)",
    b"COMT": "comments",
}


def losses(template: AudioFile, written: Path | None, keeps_streams: bool) -> list[str]:
    """What the output lacks, each worded to follow "the" in a sentence. `written` is None for headerless PCM."""
    if template.is_headerless:
        return []
    form = chunks.form_of(template.path)
    # The chunks were copied, so FFmpeg need not be loaded.
    is_copied = form and written and form == chunks.form_of(written)
    found = [] if is_copied else _lost_metadata(template, written, form, keeps_streams)
    return list(dict.fromkeys([*found, *_lost_layout(template, written)]))


def _lost_metadata(template: AudioFile, written: Path | None, form: str, keeps_streams: bool) -> Iterator[str]:
    from aec.media.read.metadata import Metadata, metadata_of

    given = metadata_of(template.path, None if keeps_streams else template.track.index)
    kept = metadata_of(written) if written else Metadata(set(), [], 0)
    keys = _lost_keys(given.tags, kept.tags)
    if keys & _TIMECODE_TAGS:
        yield TIMECODE
    for start_s, title in given.markers:
        if not any(abs(one.start_s - start_s) <= MARKER_SLACK_S and title in one.title for one in kept.markers):
            yield MARKERS
    if kept.covers < given.covers:
        yield "cover picture"
    compared = (*_TAG_CHUNKS, *LAYOUT_CHUNKS.values(), *[b"bext"] * (form == "WAV"), *_CUE_CHUNKS * bool(given.markers))
    for name, content in chunks.tag_chunks(template.path):
        kind = content[:4] if name == b"LIST" else name[:4]
        if kind not in compared and any(content):
            yield _CHUNK_WORDS.get(kind) or f"'{kind.decode('ascii', 'backslashreplace').strip()}' chunk"
    if names := sorted(keys - _TIMECODE_TAGS):
        more = f" and {len(names) - MOST_TAGS} more" * (len(names) > MOST_TAGS)
        yield f"tag{'s' * (len(names) > 1)} ({', '.join(names[:MOST_TAGS])}{more})"


def _lost_keys(given: set[tuple[str, str]], kept: set[tuple[str, str]]) -> set[str]:
    """A container may keep a value under a key of its own, as AIFF has `author` for `artist`."""
    renamed, lost = [value for _, value in kept - given], set()
    for key, value in sorted(given - kept):
        if value in renamed:
            renamed.remove(value)
        else:
            lost.add(key)
    return lost


def _lost_layout(template: AudioFile, written: Path | None) -> Iterator[str]:
    if template.channels > 2 and template.layout and "NONE" not in template.layout:
        from aec.media.read.containers import file_layout

        if not written or set(file_layout(written)) != set(template.layout):
            yield f"channel layout ({' '.join(template.layout)})"


def track_notes(template: AudioFile, kept: list[int]) -> Iterator[str]:
    """`kept` has the input's numbers of the audio tracks that follow the cleaned one."""
    track = template.track
    if kept:
        yield (
            f"The cleaned sound is audio track 1, and players play it alone. The input's {_tracks(kept)} "
            f"{_is(kept)} kept unchanged as {_tracks(range(2, len(kept) + 2))}, "
            "to choose in a player or mix in an editor."
        )
    if left := [number for number in range(1, track.tracks + 1) if number not in (track.number, *kept)]:
        yield f"The input's audio {_tracks(left)} {_is(left)} left out."
    if track.has_picture and template.channels < track.channels:
        yield (
            f"The cleaned track has only channel {template.channel} of the input's {track.channels}. "
            "What the others hold is left out."
        )


def listed(words: Iterable[object]) -> str:
    *most, last = map(str, words)
    return f"{', '.join(most)} and {last}" if most else last


def _tracks(numbers: list[int] | range) -> str:
    return f"track{'s' * (len(numbers) > 1)} {listed(numbers)}"


def _is(numbers: list[int]) -> str:
    return "are" if len(numbers) > 1 else "is"

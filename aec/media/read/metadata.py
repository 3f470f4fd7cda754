"""What FFmpeg finds in a file beside its sound and picture: tags, markers, covers and the channel layout."""

import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from aec.media.read.containers import READ_ERRORS, descriptive, fraction, is_cover, open_container

_SET_BY_MUXERS = ("handler_name", "creation_time")  # Ignored on a stream. The file's own creation time does count.


class Marker(NamedTuple):
    start_s: float
    title: str


class Metadata(NamedTuple):
    tags: set[tuple[str, str]]  # Each key and value, in a spelling that is the same for all containers.
    markers: list[Marker]  # FFmpeg's chapters, which a WAV's cue points are too.
    covers: int


def metadata_of(path: Path, only_stream: int | None = None) -> Metadata:
    """With `only_stream`, the tags of the others do not count, except for a timecode."""
    with suppress(*READ_ERRORS), open_container(path) as container:
        tags = list(descriptive(container.metadata).items())
        for stream in container.streams:
            counts = only_stream in (None, stream.index) and not is_cover(stream)
            own = descriptive(stream.metadata).items()
            tags += [tag for tag in own if counts and tag[0].lower() not in _SET_BY_MUXERS or tag[0] == "timecode"]
        markers = [
            Marker(float(one["start"] * fraction(one["time_base"])), descriptive(one["metadata"]).get("title", ""))
            for one in container.chapters()
        ]
        said = {_respelled(key, value) for key, value in tags if value.strip() and value != "und"}
        return Metadata(said, markers, sum(map(is_cover, container.streams)))
    return Metadata(set(), [], 0)


def _respelled(key: str, value: str) -> tuple[str, str]:
    key = re.sub(r"-[a-z]{3}$", "", key.lower())  # MP4 gives some tags twice, once with their language.
    if key == "language":  # One language has several codes.
        return key, key
    return key, value.partition(".")[0] if key == "creation_time" else value.strip()

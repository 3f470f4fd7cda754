"""What is known of one audio track, whichever library decodes it."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from aec.media.streams import Block

PLAIN_SUBTYPES = ("PCM_S8", "PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE", "ULAW", "ALAW")


class Location(NamedTuple):
    path: Path
    name: str  # For messages. Standard input has a temporary path.


class Track:
    rate: int
    channels: int
    frames: int
    format: str  # The container, by libsndfile's name if it has one, and otherwise by FFmpeg's.
    subtype: str  # The sample format or codec, named likewise.
    layout: tuple[str, ...] = ()  # Each channel's loudspeaker, if the file names them.
    codec: str = ""  # FFmpeg's name for it, if FFmpeg decodes the track.
    index = 0  # Its place among the file's streams, from 0.
    number = tracks = 1  # Its place among the file's audio tracks, from 1, and how many there are.
    has_picture = has_cover = False
    bit_rate: float = 0.0  # 0 unless the codec is lossy.
    flaws: list[str]  # What is wrong with the file, each to follow its name in a sentence.

    def blocks(self) -> Iterator[Block]:
        raise NotImplementedError

    def originals(self) -> Iterator[NDArray[np.float64]]:
        """The same samples as doubles, which hold every lossless format exactly."""
        raise NotImplementedError


def clock(seconds: float) -> str:
    """A time as players show it, such as 1:02:03.5."""
    minutes, tenths = divmod(round(10 * seconds), 600)
    text = f"{minutes // 60}:{minutes % 60:02}" if minutes >= 60 else str(minutes)
    return f"{text}:{tenths / 10:04.1f}".removesuffix(".0")


def cut_short(end_s: float) -> str:
    return f"is cut short or damaged, and its sound ends at {clock(end_s)}. Look for a whole copy."

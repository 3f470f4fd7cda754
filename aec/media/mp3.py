"""Reads an MP3 file that has no length header, as an encoder leaves it after writing to a pipe.

libsndfile guesses its length from the first frame's bit rate, and stops there. So it is told that the file is far
longer than it is.
"""

import io
import os
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from aec.media.streams import Block

OVERSTATEMENT = 21  # Past the highest bit rate that one file can hold, over the lowest.
_LOOK_BYTES = 48  # A length header starts within this of the first frame's start.


def lacks_length(path: Path) -> bool:
    with path.open("rb") as file:
        tag = file.read(10)
        file.seek(10 + sum(byte << 7 * n for n, byte in enumerate(tag[:5:-1])) if tag.startswith(b"ID3") else 0)
        frame = file.read(_LOOK_BYTES)
    is_mp3 = len(frame) == _LOOK_BYTES and frame[0] == 0xFF and frame[1] & 0xE6 == 0xE2
    return is_mp3 and b"Xing" not in frame and b"Info" not in frame


class Overstated(io.FileIO):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.size = os.fstat(self.fileno()).st_size

    def seek(self, position: int, whence: int = os.SEEK_SET) -> int:
        return super().seek(position + OVERSTATEMENT * self.size * (whence == os.SEEK_END), whence)

    def readinto(self, buffer: Any) -> int:
        if self.tell() <= self.size:
            return super().readinto(buffer) or 0
        buffer[:] = bytes(len(buffer))  # The decoder looks for a tag at the claimed end.
        return len(buffer)

    def next_block(self, file: soundfile.SoundFile, frames: int) -> Block:
        """A last frame that is cut short is an error to the decoder, which expects more. What came before is kept."""
        block = np.full((frames, file.channels), np.nan, np.float32)
        try:
            return block[: len(file.read(out=block))]
        except soundfile.LibsndfileError:
            if self.tell() < self.size:
                raise
            return block[~np.isnan(block[:, 0])]

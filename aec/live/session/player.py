"""Feeds a sound file into a ring, ahead of the loudspeaker."""

import logging
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from aec.clocks.ring import FrameRing
from aec.errors import AecError
from aec.media.downmix import downmixed
from aec.media.read.audio_file import AudioFile
from aec.media.streams import Block, resampled

AHEAD_S = 4.0  # The file is read this far ahead, in case the disk is slow.
TAIL_S = 0.6  # Silence after the end, while the last echo comes in.

_log = logging.getLogger(__name__)


class Player:
    def __init__(self, path: Path) -> None:
        self._file = AudioFile(path, track=1)
        for warning in self._file.warnings:
            _log.warning("%s", warning)
        self.rate, self.channels = self._file.rate, self._file.channels
        self._end: int | None = None

    def start(self, rate: int, channels: int) -> FrameRing:
        self._ring = FrameRing(rate, channels, 4 * AHEAD_S)
        self._blocks: Iterator[Block] = resampled(downmixed(self._file, channels), self.rate, rate)
        self.fill()
        return self._ring

    @property
    def finished(self) -> bool:
        return self._end is not None and self._ring.consumed >= self._end

    def fill(self) -> None:
        ring = self._ring
        while self._end is None and ring.written - ring.consumed < AHEAD_S * ring.rate:
            if (block := self._next_block()) is None:
                self._end = ring.written + round(TAIL_S * ring.rate)
                block = np.zeros((round(2 * TAIL_S * ring.rate), ring.channels), np.float32)
            ring.append(block)

    def _next_block(self) -> Block | None:
        try:
            return next(self._blocks, None)
        except AecError as error:
            _log.warning("%s It ends here.", error)
            return None

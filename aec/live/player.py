"""Feeds a sound file into a ring, ahead of the loudspeaker."""

import logging
from pathlib import Path

import numpy as np
import soundfile
import soxr

from aec.errors import AecError
from aec.live.realtime.ring import FrameRing

AHEAD_S = 4.0  # How long a slow disk may take.
TAIL_S = 0.6  # Silence after the end, while the last echo comes in.
READ_FRAMES = 8192

_log = logging.getLogger(__name__)


class Player:
    def __init__(self, path: Path) -> None:
        try:
            self._file = soundfile.SoundFile(path)
        except (soundfile.SoundFileError, TypeError):
            problem = "not a sound file that can be read" if path.exists() else "no such file"
            raise AecError(f"{path}: {problem}. Give a WAV, FLAC, Ogg or MP3 file to play.") from None
        self.rate, self.channels = int(self._file.samplerate), int(self._file.channels)
        self._end: int | None = None

    def start(self, rate: int, channels: int) -> FrameRing:
        self._ring = FrameRing(rate, channels, 4 * AHEAD_S)
        self._resampler = soxr.ResampleStream(self.rate, rate, channels)
        self.fill()
        return self._ring

    @property
    def finished(self) -> bool:
        return self._end is not None and self._ring.consumed >= self._end

    def fill(self) -> None:
        ring = self._ring
        while self._end is None and ring.written - ring.consumed < AHEAD_S * ring.rate:
            try:
                frames = np.nan_to_num(self._file.read(READ_FRAMES, "float32", always_2d=True), posinf=0, neginf=0)
            except soundfile.SoundFileError as error:
                _log.warning("%s is damaged (%s), so it ends here.", self._file.name, error)
                frames = np.zeros((0, self.channels), np.float32)
            if self.channels != ring.channels:
                frames = frames.mean(axis=1, keepdims=True).repeat(ring.channels, axis=1)
            last = not len(frames)
            ring.append(frames if self.rate == ring.rate else self._resampler.resample_chunk(frames, last))
            if last:
                self._end = ring.written + round(TAIL_S * ring.rate)
                ring.append(np.zeros((round(2 * TAIL_S * ring.rate), ring.channels), np.float32))

    def close(self) -> None:
        self._file.close()

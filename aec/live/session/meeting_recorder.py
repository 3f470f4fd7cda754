"""Writes the file of `aec record`: the cleaned microphone on the left, and the far end on the right.

The tap stands still while the devices are closed. A timeline puts that time back as silence, so that the file is as
long as the run.
"""

import os
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from aec.clocks.ring import FrameRing
from aec.clocks.timeline import Timeline
from aec.errors import AecError
from aec.live.realtime.processor import OUT, REF
from aec.live.session.growing_file import MAX_WAV_SAMPLES, WRITE_ERRORS, create_private, limit_ogg_pages, update_length

RATE = 48000  # Opus's own. It is fixed, since the first microphone may be a telephone's and the next a studio's.
OPUS_BIT_RATE = 96000  # 43 MB an hour.
_OPUS_LEVEL = 1 - (OPUS_BIT_RATE / 2 - 6000) / 250000  # libsndfile's levels run from 256 to 6 kb/s a channel.
FORMS: dict[str, dict[str, Any]] = {
    ".opus": {"format": "OGG", "subtype": "OPUS", "compression_level": _OPUS_LEVEL},
    ".flac": {"format": "FLAC", "subtype": "PCM_16"},
    ".wav": {"format": "WAV", "subtype": "PCM_16"},
}
OGG_PAGE_MS = 400  # A kill loses the page that is being filled.
PIECE_S = 0.1
UNSURE_S = 0.5  # With no devices, the newest time is left open for this long, since their sound may be on its way.
LONGEST_BREAK_S = 600  # The clock leaps further only when the machine has slept, which is no part of a meeting.


def check_meeting_file(path: Path) -> None:
    """Refuse what would replace a file or cannot be written, before any device opens."""
    if path.suffix.lower() not in FORMS:
        raise AecError(f"{path}: the name does not say which format to write. End it in .opus, .flac or .wav.")
    if os.path.lexists(path):
        raise _exists(path)
    if not os.path.isdir(path.parent):
        raise AecError(f"{path}: there is no folder {path.parent}. Make it, or choose another.")


class MeetingRecorder:
    """Call `drain` several times a second, from one thread at a time. A write that fails raises `AecError`."""

    def __init__(self, tap: FrameRing, path: Path, latency: int) -> None:
        self._tap, self._path, self._position = tap, path, 0
        self._timeline = Timeline(tap.rate, 2, 2 * PIECE_S)
        self._far = np.zeros(latency, np.float32)  # The far end is held back by as much as the engine's output.
        self._drained_at_s, self._slept_s = time.monotonic(), 0.0
        try:
            create_private(path)
        except OSError as error:
            raise _exists(path) if isinstance(error, FileExistsError) else self._failure(f"{error.strerror}.") from None
        try:
            name = str(path) if os.name == "nt" else os.fsencode(path)
            self._file = soundfile.SoundFile(name, "w", tap.rate, 2, **FORMS[path.suffix.lower()])
        except WRITE_ERRORS:
            path.unlink()
            raise self._failure("Is the disk full?") from None
        if self._file.format == "OGG":
            limit_ogg_pages(self._file, OGG_PAGE_MS)

    @property
    def seconds(self) -> float:
        return self._timeline.ring.written / self._tap.rate

    def drain(self, backlog_s: float | None) -> None:
        """`backlog_s` is how much of the microphone has yet to reach the tap. It is None while there are no devices."""
        now_s = self._take_tap(backlog_s or 0.0)
        self._write(0 if backlog_s is not None else self._position_at(now_s - UNSURE_S))

    def close(self) -> None:
        """Write the rest, up to now."""
        if not self._file.closed:
            now_s = self._take_tap(0.0)
            self._write(self._position_at(now_s), is_last=True)
            self._close_file()

    def _take_tap(self, backlog_s: float) -> float:
        """Return the time."""
        before_s, self._drained_at_s = self._drained_at_s, time.monotonic()
        self._slept_s += (passed_s := self._drained_at_s - before_s) * (passed_s > LONGEST_BREAK_S)
        now_s = self._drained_at_s - self._slept_s
        frames, self._position = self._tap.since(self._position)
        if len(frames):
            far, self._far = np.split(np.concatenate([self._far, frames[:, REF:].mean(axis=1)]), [len(frames)])
            time_s = now_s - backlog_s - len(frames) / self._tap.rate
            self._timeline.add(np.column_stack([frames[:, OUT], far]), time_s, is_given=False)
        return now_s

    def _position_at(self, time_s: float) -> int:
        ring = self._timeline.ring
        return round((time_s - ring.origin_s) * ring.rate) if self._timeline.has_origin else 0

    def _write(self, due: int, is_last: bool = False) -> None:
        """Write the sound whose place is known. Up to the position `due`, what has not come is silence."""
        timeline, ring = self._timeline, self._timeline.ring
        while not self._file.closed:
            start, piece = ring.written, round(PIECE_S * ring.rate)
            wanted = timeline.waiting or due - start
            timeline.lay(start + min(wanted, piece), is_last or start < due)
            if ring.written == start:
                return
            self._append(ring.between(start, ring.written))

    def _append(self, frames: np.ndarray) -> None:
        if self._file.format == "WAV" and 2 * self._file.frames > MAX_WAV_SAMPLES:
            self._close_file()
            raise AecError(
                f"{self._path} has reached WAV's limit of 4 GB, and is kept. Go on in a new file, with .opus or .flac."
            )
        try:
            self._file.write(np.clip(frames, -1, 1))
            update_length(self._file)
        except WRITE_ERRORS:
            self._close_file()
            raise self._failure(f"Its first {self.seconds:.0f} s are kept. Is the disk full?") from None

    def _close_file(self) -> None:
        with suppress(*WRITE_ERRORS):
            self._file.close()

    def _failure(self, cause: str) -> AecError:
        return AecError(f"Cannot write {self._path}. {cause} Choose a writable folder on a disk with free space.")


def _exists(path: Path) -> AecError:
    return AecError(f"{path} already exists, and a recording never replaces a file. Give another name.")

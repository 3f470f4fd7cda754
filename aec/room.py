"""A room that a canceller has learned, and its file."""

import os
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Literal

import msgspec
import numpy as np
from msgspec import Meta, Struct

from aec.common.audio import MAX_RATE, MAX_REF_CHANNELS, MIN_RATE
from aec.dsp.control.echo_path import EchoPath
from aec.errors import AecError
from aec.files import check_target, whole_file

MAX_BYTES = 1 << 20  # Twice what a second of stereo taps at 48 kHz takes.
MAX_DELAY_S = 20.0  # Past all that the delay's settings add up to.
LOUDEST_TAP, LEAST_LEAK = 1e9, 1e-9  # Within these, the engine's energies fit a float32.
_TAP = np.dtype("<f4")
_REMEDY = "Start without it, and save the room again."


class _Stored(Struct):
    format: Literal["subband-aec room"]
    version: Literal[1]
    sample_rate: Annotated[int, Meta(ge=MIN_RATE, le=MAX_RATE)]
    channels: Annotated[int, Meta(ge=1, le=MAX_REF_CHANNELS)]
    delay_s: Annotated[float, Meta(ge=-MAX_DELAY_S, le=MAX_DELAY_S)]
    leak: Annotated[float, Meta(ge=LEAST_LEAK, le=1)]
    taps: Annotated[bytes, Meta(min_length=_TAP.itemsize)]
    crc32: int

    def checksum(self) -> int:
        numbers = np.array([self.sample_rate, self.channels, self.delay_s, self.leak], "<f8")
        return zlib.crc32(numbers.tobytes() + self.taps)


class Room:
    """The echo path of one loudspeaker and microphone. It holds no audio, and never changes.

    Take it from a canceller's `room` or from `Room.load`, and give it to another as `room=`.
    """

    def __init__(self, path: EchoPath) -> None:
        if not isinstance(path, EchoPath):
            raise AecError("A Room is not built by hand. Take it from a canceller's `room`, or use Room.load(path).")
        self._path = path

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it whole, or leave any earlier file as it was."""
        target = _as_path(path)
        check_target(target, [])
        with whole_file(target) as partial, partial.open("wb") as file:
            file.write(_encode(self._path))
            file.flush()
            os.fsync(file.fileno())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Room":
        source = _as_path(path)
        if not os.path.isfile(source):
            raise AecError(f"There is no file {source}. Check the name, or start without a room.")
        try:
            with source.open("rb") as file:
                data = file.read(MAX_BYTES + 1)
        except OSError as error:
            raise AecError(f"{source} cannot be read: {error.strerror}. Check its permissions.") from None
        return _decode(data, str(source))

    def __reduce__(self) -> tuple[Callable[[bytes, str], "Room"], tuple[bytes, str]]:
        return _decode, (_encode(self._path), "The pickle")  # The file's format, so that a pickle lasts as long.

    def __repr__(self) -> str:
        taps, rate, delay_s, _ = self._path
        return f"<Room: {len(taps)} channel(s), {1000 * taps.shape[1] / rate:.0f} ms from {1000 * delay_s:.0f} ms on>"


RoomSource = Room | str | os.PathLike[str]


def path_in(room: RoomSource) -> EchoPath:
    return (room if isinstance(room, Room) else Room.load(room))._path


def _as_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in os.fsdecode(path):
        raise AecError(f"{path!r:.60} is neither an aec.Room nor a file's path. Give a str or a pathlib.Path.")
    return Path(os.fsdecode(path))


def _encode(path: EchoPath) -> bytes:
    taps = path.taps.astype(_TAP).tobytes()
    stored = _Stored("subband-aec room", 1, path.rate, len(path.taps), path.delay_s, path.leak, taps, 0)
    stored.crc32 = stored.checksum()
    return msgspec.json.encode(stored)


def _decode(data: bytes, name: str) -> Room:
    """Pickles name this function, so it must keep its name and arguments."""
    if len(data) > MAX_BYTES:
        raise AecError(f"{name} is over {MAX_BYTES >> 20} MiB, too large for a saved room. {_REMEDY}")
    damaged = AecError(f"{name} is damaged, or is not a saved room of version 1. {_REMEDY}")
    try:
        stored = msgspec.json.decode(data, type=_Stored)
    except (msgspec.MsgspecError, UnicodeError, RecursionError):
        raise damaged from None
    if stored.crc32 != stored.checksum() or len(stored.taps) % (stored.channels * _TAP.itemsize):
        raise damaged
    taps = np.frombuffer(stored.taps, _TAP).reshape(stored.channels, -1).astype(np.float32)
    if not np.all(np.abs(taps) < LOUDEST_TAP):
        raise damaged
    return Room(EchoPath(taps, stored.sample_rate, stored.delay_s, stored.leak))

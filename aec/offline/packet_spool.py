"""Keeps a new track's packets on disk until they can be muxed."""

import struct
from collections.abc import Iterator
from fractions import Fraction
from typing import IO

import av
from av.stream import Stream

from aec.media.containers import fraction, has_side_data

_HEADER = struct.Struct("=5q")  # The size, the timestamp, the duration and the time base.


class PacketSpool:
    """For sound, whose packets come in the order of their timestamps."""

    def __init__(self, file: IO[bytes], stream: Stream) -> None:
        self._file, self._stream, self._count = file, stream, 0
        self._with_side_data: dict[int, av.Packet] = {}  # Only the first and the last few have any.

    def append(self, packet: av.Packet) -> None:
        if has_side_data(packet):
            self._with_side_data[self._count] = packet
        else:
            base = fraction(packet.time_base).as_integer_ratio()
            self._file.write(_HEADER.pack(packet.size, packet.pts, packet.duration, *base) + bytes(packet))
        self._count += 1

    def __iter__(self) -> Iterator[av.Packet]:
        self._file.seek(0)
        for number in range(self._count):
            yield self._with_side_data[number] if number in self._with_side_data else self._read()

    def _read(self) -> av.Packet:
        size, pts, duration, *base = _HEADER.unpack(self._file.read(_HEADER.size))
        packet = av.Packet(self._file.read(size))
        packet.stream, packet.time_base, packet.is_keyframe = self._stream, Fraction(*base), True
        packet.pts, packet.dts, packet.duration = pts, pts, duration
        return packet

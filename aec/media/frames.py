"""Decodes a stream's packets into blocks of floats, and notes the damage that it meets."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import av
import av.logging
import numpy as np
from av import AudioFrame, AudioStream
from av.audio.plane import AudioPlane
from av.container import InputContainer
from numpy.typing import NDArray

from aec.media import joins
from aec.media.containers import packets
from aec.media.streams import BLOCK_FRAMES
from aec.media.timeline import Silence, Timeline

END_S = 0.5  # Damage this near the end is a cut.
TRAILER_S = 1.0  # Longer than any frame.
_TYPES = {"u8": "u1", "s16": "i2", "s32": "i4", "s64": "i8", "flt": "f4", "dbl": "f8"}


@dataclass
class Reading:
    """What one pass over the track has met so far."""

    timeline: Timeline = field(default_factory=Timeline)
    damage_s: list[float] = field(default_factory=list)
    is_cut: bool = False
    is_suspect: bool = False  # Opening met damage. It reads ahead, so the place is not known.
    first_s: float | None = None  # The first timestamp.
    decoded_s: float = 0.0
    held_s: float = 0.0  # At least this much is listed in the index, played or not.
    packets: int = 0
    refused: int = 0
    bytes: int = 0

    def note_damage(self) -> None:
        if not self.damage_s or self.decoded_s > self.damage_s[-1] + END_S:
            self.damage_s.append(self.decoded_s)

    def forgive_trailer(self) -> None:
        """After the last of all the samples that were promised, what does not decode is a tag or padding."""
        self.damage_s = [at_s for at_s in self.damage_s if at_s < self.decoded_s - TRAILER_S]


def blames(log: list[tuple[int, str, str]], *names: str) -> bool:
    """The picture's parser may complain too, which says nothing of the sound."""
    return any(name in names for _, name, _ in log)


def decoded_frames(container: InputContainer, stream: AudioStream, reading: Reading) -> Iterator[AudioFrame]:
    if not (decoder := stream.codec_context):
        return reading.note_damage()
    if decoder.name == "flac":
        decoder.options = {"err_detect": "crccheck+explode"}  # Or else a damaged frame is a loud burst.
    source, is_over = packets(container, [stream], reading.note_damage), False
    while not is_over:
        frames = []
        with av.logging.Capture() as log:
            packet = next(source, None)
            is_over = packet is None
            try:
                frames = decoder.decode(packet)
            except av.FFmpegError:
                reading.refused += 1
                reading.note_damage()
        if packet is not None:
            reading.packets, reading.bytes = reading.packets + 1, reading.bytes + packet.size
        if blames(log, container.format.name, decoder.name) or packet and _is_torn(packet, container.format.name):
            reading.note_damage()
        for frame in frames:
            if frame.samples and frame.sample_rate:
                frame.time_base = stream.time_base
                reading.first_s = frame.time if reading.first_s is None else reading.first_s
                reading.decoded_s += frame.samples / frame.sample_rate
                yield frame


def _is_torn(packet: av.Packet, demuxer: str) -> bool:
    """The MP3 decoder says nothing of a frame that is short, or of junk that took the place of others."""
    if demuxer != "mp3":
        return packet.is_corrupt and demuxer not in ("caf", "wav")  # Whole ones may end in a short packet.
    data = bytes(packet)
    return (joins.mp3_frame_bytes(data) or packet.size * joins.is_mpeg(data)) != packet.size


def kind_of(piece: AudioFrame | Silence) -> tuple[int, int, str] | None:
    return None if isinstance(piece, Silence) else (piece.sample_rate, piece.layout.nb_channels, piece.format.name)


def batched(
    frames: Iterable[AudioFrame], channels: int, sample: str, dtype: type[np.floating]
) -> Iterator[NDArray[Any]]:
    """Frames of one kind, as blocks of floats."""
    kind, is_planar = np.dtype(_TYPES[sample.removesuffix("p")]), sample.endswith("p")
    planes: list[list[np.ndarray]] = []
    count = 0
    for frame in chain(frames, [None]):
        if frame is not None:
            size = frame.samples * (1 if is_planar else channels)
            # Not frame.planes, which before PyAV 18.1.1 reads past the eighth.
            own: list[Any] = [AudioPlane(frame, index) for index in range(channels if is_planar else 1)]  # type: ignore[call-arg]
            planes.append([np.frombuffer(plane, kind, size) for plane in own])
            count += frame.samples
        if count >= BLOCK_FRAMES or frame is None and count:
            block = np.column_stack([np.concatenate(parts) for parts in zip(*planes, strict=True)])
            with np.errstate(over="ignore"):  # A double may be wild.
                floats = block.reshape(-1, channels).astype(dtype)
            if kind.kind != "f":
                floats = floats / dtype(2 ** (8 * kind.itemsize - 1)) - (kind.kind == "u")
            yield floats
            planes, count = [], 0

"""Decodes a stream's packets, and turns FFmpeg's frames into blocks of floats."""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

import av
import av.logging
import numpy as np
from av import AudioFrame, AudioStream
from av.audio.plane import AudioPlane
from av.container import InputContainer
from numpy.typing import NDArray

from aec.media.read import framing
from aec.media.read.containers import packets
from aec.media.read.damage import Reading, blames
from aec.media.read.timeline import Silence
from aec.media.streams import BLOCK_FRAMES

_TYPES = {"u8": "u1", "s16": "i2", "s32": "i4", "s64": "i8", "flt": "f4", "dbl": "f8"}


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
    return (framing.mp3_frame_bytes(data) or packet.size * framing.is_mpeg(data)) != packet.size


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

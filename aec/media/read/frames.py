"""Decodes a stream's packets, and turns FFmpeg's frames into blocks of floats."""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

import av
import av.logging
import numpy as np
from av import AudioFrame, AudioStream
from av.container import InputContainer
from numpy.typing import NDArray

from aec.media.read import framing
from aec.media.read.containers import packets
from aec.media.read.damage import DecodeLog, has_error_from
from aec.media.read.timeline import Silence
from aec.media.streams import BLOCK_FRAMES


def decoded_frames(container: InputContainer, stream: AudioStream, decode_log: DecodeLog) -> Iterator[AudioFrame]:
    if not (decoder := stream.codec_context):
        return decode_log.note_damage()
    if decoder.name == "flac":
        decoder.options = {"err_detect": "crccheck+explode"}  # Or else a damaged frame is a loud burst.
    source, is_over = packets(container, [stream], decode_log.note_damage), False
    while not is_over:
        frames = []
        with av.logging.Capture() as log:
            packet = next(source, None)
            is_over = packet is None
            try:
                frames = decoder.decode(packet)
            except av.FFmpegError:
                decode_log.refused += 1
                decode_log.note_damage()
        if packet is not None:
            decode_log.packets, decode_log.bytes = decode_log.packets + 1, decode_log.bytes + packet.size
        if (
            has_error_from(log, container.format.name, decoder.name)
            or packet
            and _is_truncated(packet, container.format.name)
        ):
            decode_log.note_damage()
        for frame in frames:
            if frame.samples and frame.sample_rate:
                frame.time_base = stream.time_base
                decode_log.first_s = frame.time if decode_log.first_s is None else decode_log.first_s
                decode_log.decoded_s += frame.samples / frame.sample_rate
                yield frame


def _is_truncated(packet: av.Packet, demuxer: str) -> bool:
    """Whether a packet is damaged. The MP3 decoder says nothing of a short frame, or of junk between frames."""
    if demuxer != "mp3":
        # Whole files of these formats may end in a short packet.
        return packet.is_corrupt and demuxer not in ("caf", "wav")
    data = bytes(packet)
    return (framing.mp3_frame_bytes(data) or packet.size * framing.is_mpeg(data)) != packet.size


def kind_of(piece: AudioFrame | Silence) -> tuple[int, int, str, str] | None:
    """Frames of one kind can be converted together: the rate, the channels, their layout and the sample format."""
    if isinstance(piece, Silence):
        return None
    return piece.sample_rate, piece.layout.nb_channels, piece.layout.name, piece.format.name


def batched(frames: Iterable[AudioFrame], dtype: type[np.floating]) -> Iterator[NDArray[Any]]:
    """Frames of one kind, as blocks of floats."""
    converter = av.AudioResampler("dbl" if dtype is np.float64 else "flt", frame_size=BLOCK_FRAMES)
    for frame in chain(frames, [None]):
        for block in converter.resample(frame):
            yield block.to_ndarray().reshape(block.samples, -1)

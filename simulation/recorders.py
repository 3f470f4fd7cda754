"""Writes sound as phones, browsers and screen recorders do: compressed, in tracks, and beside a picture."""

import heapq
import io
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path

import av
import numpy as np

from aec.media.write.encoding import mark_priming
from simulation.signals import Array

FRAME_RATE = 25
SIZE = 64  # Pixels, each way.


@dataclass
class Sound:
    """One audio track. `samples` is (n,) or (n, channels), or pieces of such."""

    samples: Array | Iterable[Array]
    rate: int
    codec: str = "aac"
    bit_rate: int = 0
    start_s: float = 0.0
    lost_s: tuple[float, float] = (0.0, 0.0)  # The packets from here to there are never written.
    clock: float = 1.0  # The timestamps' pace against the samples'.
    jitter_s: float = 0.0
    layout: str = "mono"
    tags: dict[str, str] = field(default_factory=dict)
    options: dict[str, str] = field(default_factory=dict)


class _Pipe(io.FileIO):
    def seekable(self) -> bool:
        return False


def record(
    path: Path,
    sounds: Sequence[Sound],
    picture_s: float = 0.0,
    *,
    picture: str = "libx264",
    muxer: str | None = None,
    is_piped: bool = False,
    chapters: Sequence[str] = (),
    tags: dict[str, str] | None = None,
    options: dict[str, str] | None = None,
) -> Path:
    """A piped file is never gone back to, and so states no length. Each chapter lasts a second."""
    with (
        (_Pipe if is_piped else io.FileIO)(path, "w") as file,
        av.open(file, "w", muxer, container_options=options or {}) as out,
    ):
        out.metadata.update(tags or {})
        out.set_chapters(
            [
                {"id": n + 1, "start": n, "end": n + 1, "time_base": Fraction(1), "metadata": {"title": title}}
                for n, title in enumerate(chapters)
            ]
        )
        streams = [_picture(out, picture, picture_s)] if picture_s else []
        streams += [_sound(out, sound) for sound in sounds]
        for packet in heapq.merge(*streams, key=lambda one: (one.dts or 0) * (one.time_base or 0)):
            out.mux(packet)
    return path


def _picture(out: av.container.OutputContainer, codec: str, seconds: float) -> Iterator[av.Packet]:
    stream = out.add_stream(codec, FRAME_RATE, {"preset": "veryfast"} if codec == "libx264" else {})
    assert isinstance(stream, av.VideoStream)
    context = stream.codec_context
    context.width, context.height, context.thread_count = SIZE, SIZE, 1
    ramp = np.add.outer(np.arange(SIZE * 3 // 2), np.arange(SIZE))

    def packets() -> Iterator[av.Packet]:
        for number in range(round(seconds * FRAME_RATE)):
            frame = av.VideoFrame.from_ndarray((ramp + number).astype(np.uint8), "yuv420p")
            frame.pts = number
            yield from stream.encode(frame)
        yield from stream.encode(None)

    return packets()


def _sound(out: av.container.OutputContainer, sound: Sound) -> Iterator[av.Packet]:
    stream = out.add_stream(sound.codec, sound.rate, sound.options)
    assert isinstance(stream, av.AudioStream)
    stream.codec_context.layout, stream.time_base = sound.layout, Fraction(1, sound.rate)
    stream.metadata.update(sound.tags)
    if sound.bit_rate:
        stream.codec_context.bit_rate = sound.bit_rate
    rng = np.random.default_rng(0)

    def encoded() -> Iterator[av.Packet]:
        position = 0
        for piece in [sound.samples] if isinstance(sound.samples, np.ndarray) else sound.samples:
            frame = av.AudioFrame.from_ndarray(piece.astype(np.float32).reshape(1, -1), "flt", sound.layout)
            frame.sample_rate, frame.time_base, frame.pts = sound.rate, Fraction(1, sound.rate), position
            position += len(piece)
            yield from stream.encode(frame)
        yield from stream.encode(None)

    def packets() -> Iterator[av.Packet]:
        for packet in encoded():
            mark_priming(packet, 0, sound.rate)
            if packet.pts is not None and packet.time_base:
                time_s = float(packet.pts * packet.time_base)
                if sound.lost_s[0] <= time_s < sound.lost_s[1]:
                    continue
                stamp_s = sound.start_s + sound.clock * time_s + sound.jitter_s * rng.random() * (time_s > 0)
                packet.pts = packet.dts = round(stamp_s / packet.time_base)
            yield packet

    return packets()


def played(path: Path, track: int = 0) -> Iterator[tuple[float, Array]]:
    """A track's first channel as a player gets it, in frames, each with its time against the first picture."""
    with av.open(path) as container:
        first_s = next((frame.time for frame in container.decode(video=0)), 0.0) if container.streams.video else 0.0
    with av.open(path) as container:
        floats = av.AudioResampler("fltp")
        for frame in container.decode(container.streams.audio[track]):
            for converted in floats.resample(frame):
                yield (frame.time or 0.0) - (first_s or 0.0), converted.to_ndarray()[0]

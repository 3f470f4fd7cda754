"""Writes a cleaned track into a container with FFmpeg, beside untouched copies of the input's other streams."""

import os
import struct
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from fractions import Fraction
from pathlib import Path
from typing import IO

import av
from av.container import OutputContainer
from av.stream import Stream

from aec.errors import AecError
from aec.media.read.audio_file import AudioFile
from aec.media.read.containers import fraction, open_container, packets
from aec.media.write.encoding import Encoder, choose_encoder
from aec.media.write.output import Output
from aec.media.write.sample_formats import Samples
from aec.media.write.stream_copy import QUICKTIME, Copier, open_output

# What the QuickTime family has atoms for. Any other tag needs its list of free keys, which fewer players read.
_ATOMS = {
    "title", "artist", "album_artist", "composer", "album", "date", "comment", "genre", "copyright", "grouping",
    "lyrics", "description", "synopsis", "show", "episode_id", "network", "keywords", "track", "disc", "compilation",
    "media_type", "gapless_playback", "creation_time", "location", "location-eng", "timecode", "language",
}  # fmt: skip
_HEADER = struct.Struct("=5q")  # The size, the timestamp, the duration and the time base.


@contextmanager
def encoded_writer(output: Output, template: AudioFile, keeps_streams: bool) -> Iterator[Callable[[Samples], None]]:
    """Without `keeps_streams`, only a cover picture is copied.

    Muxing waits until the cleaning is done and its readers are closed, as each holds an index of the whole file.
    """
    with _open_container_for(output, template) as out, tempfile.TemporaryFile(dir=output.partial.parent) as file:
        copier, name = Copier(out, output, template), choose_encoder(output.muxer, template, out)
        try:
            encoder = copier.add_streams(
                lambda: Encoder(out, name, template, copier.start_s), lambda made: made.stream, keeps_streams
            )
            out.start_encoding()
        except AecError:
            raise
        except (av.FFmpegError, ValueError):
            raise AecError(
                f"{output.path}: {name.removeprefix('lib')} in this container cannot hold {template.channels} "
                f"channel(s) at {template.rate} Hz. End the name in .wav or .mkv, or choose one channel with "
                "--mic-channel."
            ) from None
        lead, spool = copier.lead, PacketSpool(file, encoder.stream)

        def write(block: Samples | None) -> None:
            nonlocal lead
            if block is not None:
                block, lead = block[lead:], max(lead - len(block), 0)
            for packet in encoder.packets(block):
                spool.append(packet)

        yield write
        write(None)
        copier.mux(spool)


def add_tags(plain: Path, output: Output, template: AudioFile, more: dict[str, str]) -> None:
    """Copy a finished file, with the tags and the cover of `template`, and `more` tags."""
    with open_container(plain) as source, _open_container_for(output, template) as out:
        out.metadata.update(more)
        copier, own = Copier(out, output, template), source.streams[0]
        stream = copier.add_streams(lambda: out.add_stream_from_template(own), lambda made: made, keeps_streams=False)

        def moved(packet: av.Packet) -> av.Packet:
            packet.stream = stream
            return packet

        copier.mux(map(moved, packets(source, [own], lambda: None)))


@contextmanager
def _open_container_for(output: Output, template: AudioFile) -> Iterator[OutputContainer]:
    tags, options = template.tags(), {}
    if output.muxer in QUICKTIME and template.format == "mov" and not _ATOMS.issuperset(tags):
        options["movflags"] = "use_metadata_tags"
    if output.muxer in QUICKTIME:
        options["strict"] = "unofficial"  # Keeps the boxes of Dolby Vision and spherical video.
    # With the protocol spelled out, a colon in the name means nothing.
    out = open_output(f"file:{os.path.abspath(output.partial)}", output.muxer, options)
    try:
        out.metadata.update(tags)
        yield out
        out.close()
    except av.FFmpegError as error:
        if isinstance(error, OSError):
            raise
        raise AecError(
            f"{output.path} cannot hold the streams of {template.name} ({error.strerror}). End it in .mkv or .wav."
        ) from None
    finally:
        with suppress(av.FFmpegError):
            out.close()


class PacketSpool:
    """Keeps a new track's packets on disk until they can be muxed. For sound, whose packets come in time order."""

    def __init__(self, file: IO[bytes], stream: Stream) -> None:
        self._file, self._stream, self._count = file, stream, 0
        self._with_side_data: dict[int, av.Packet] = {}  # Only the first and the last few have any.

    def append(self, packet: av.Packet) -> None:
        if list(packet.iter_sidedata()):  # Such as the samples to trim, which the packet's bytes lack.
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

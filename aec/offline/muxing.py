"""Writes a cleaned track into a container with FFmpeg, beside untouched copies of the input's other streams."""

import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import av
from av.container import OutputContainer

from aec.errors import AecError
from aec.media.containers import open_container, packets
from aec.media.reading import AudioFile
from aec.offline.copying import QUICKTIME, Copier, open_output
from aec.offline.encoding import Encoder, choose_encoder
from aec.offline.packet_spool import PacketSpool
from aec.offline.sample_formats import Samples
from aec.offline.target import Target

# What the QuickTime family has atoms for. Any other tag needs its list of free keys, which fewer players read.
_ATOMS = {
    "title", "artist", "album_artist", "composer", "album", "date", "comment", "genre", "copyright", "grouping",
    "lyrics", "description", "synopsis", "show", "episode_id", "network", "keywords", "track", "disc", "compilation",
    "media_type", "gapless_playback", "creation_time", "location", "location-eng", "timecode", "language",
}  # fmt: skip


@contextmanager
def encoded_writer(target: Target, like: AudioFile, keeps_streams: bool) -> Iterator[Callable[[Samples], None]]:
    """Without `keeps_streams`, only a cover picture is copied.

    Muxing waits until the cleaning is done and its readers are closed, as each holds an index of the whole file.
    """
    with _output(target, like) as out, tempfile.TemporaryFile(dir=target.partial.parent) as file:
        copier, name = Copier(out, target, like), choose_encoder(target.muxer, like, out)
        try:
            encoder = copier.add_streams(
                lambda: Encoder(out, name, like, copier.start_s), lambda made: made.stream, keeps_streams
            )
            out.start_encoding()
        except AecError:
            raise
        except (av.FFmpegError, ValueError):
            raise AecError(
                f"{target.path}: {name.removeprefix('lib')} in this container cannot hold {like.channels} channel(s) "
                f"at {like.rate} Hz. End the name in .wav or .mkv, or choose one channel with --mic-channel."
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


def add_tags(plain: Path, target: Target, like: AudioFile, more: dict[str, str]) -> None:
    """Copy a finished file, with the tags and the cover of `like`, and `more` tags."""
    with open_container(plain) as source, _output(target, like) as out:
        out.metadata.update(more)
        copier, own = Copier(out, target, like), source.streams[0]
        stream = copier.add_streams(lambda: out.add_stream_from_template(own), lambda made: made, keeps_streams=False)

        def moved(packet: av.Packet) -> av.Packet:
            packet.stream = stream
            return packet

        copier.mux(map(moved, packets(source, [own], lambda: None)))


@contextmanager
def _output(target: Target, like: AudioFile) -> Iterator[OutputContainer]:
    tags, options = like.tags(), {}
    if target.muxer in QUICKTIME and like.format == "mov" and not _ATOMS.issuperset(tags):
        options["movflags"] = "use_metadata_tags"
    if target.muxer in QUICKTIME:
        options["strict"] = "unofficial"  # Keeps the boxes of Dolby Vision and spherical video.
    # With the protocol spelled out, a colon in the name means nothing.
    out = open_output(f"file:{os.path.abspath(target.partial)}", target.muxer, options)
    try:
        out.metadata.update(tags)
        yield out
        out.close()
    except av.FFmpegError as error:
        if isinstance(error, OSError):
            raise
        raise AecError(
            f"{target.path} cannot hold the streams of {like.name} ({error.strerror}). End it in .mkv or .wav."
        ) from None
    finally:
        with suppress(av.FFmpegError):
            out.close()

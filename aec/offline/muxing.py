"""Writes a cleaned track into a container with FFmpeg, beside untouched copies of the input's other streams."""

import io
import math
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

import av
import numpy as np
from av.container import InputContainer, OutputContainer
from av.stream import DataStream, Stream

from aec.errors import AecError
from aec.media.containers import descriptive, is_cover, open_container, packets
from aec.media.decoding import DecodedTrack
from aec.media.reading import AudioFile
from aec.media.streams import Block
from aec.offline.encoding import Encoder, choose_encoder

MAX_SLEW = 0.2  # The share of a packet's length by which it may move against the one before.
_QUICKTIME = ("mov", "mp4", "ipod", "3gp")
# What the QuickTime family has atoms for. Any other tag needs its list of free keys, which fewer players read.
_ATOMS = {
    "title", "artist", "album_artist", "composer", "album", "date", "comment", "genre", "copyright", "grouping",
    "lyrics", "description", "synopsis", "show", "episode_id", "network", "keywords", "track", "disc", "compilation",
    "media_type", "gapless_playback", "creation_time", "location", "location-eng", "timecode", "language",
}  # fmt: skip


class Target(NamedTuple):
    partial: Path  # What is written,
    path: Path  # and what it will be called.
    muxer: str
    warn: Callable[[str], None]


@contextmanager
def encoded_writer(target: Target, like: AudioFile, keeps_streams: bool) -> Iterator[Callable[[Block], None]]:
    """Without `keeps_streams`, only a cover picture is copied."""
    with ExitStack() as stack:
        out = stack.enter_context(_output(target, like))
        copier = _Copier(stack, out, target, like, keeps_streams)
        name = choose_encoder(target.muxer, like, out)
        try:
            encoder = copier.around(lambda: Encoder(out, name, like, copier.start_s), lambda made: made.stream)
            out.start_encoding()
        except (av.FFmpegError, ValueError):
            raise AecError(
                f"{target.path}: {name.removeprefix('lib')} in this container cannot hold {like.channels} channel(s) "
                f"at {like.rate} Hz. End the name in .wav or .mkv, or choose one channel with --mic-channel."
            ) from None
        lead = copier.lead

        def write(block: Block | None) -> None:
            nonlocal lead
            if block is not None:
                block, lead = block[lead:], max(lead - len(block), 0)
            for packet in encoder.packets(block):
                copier.mux_in_time(packet)

        yield write
        write(None)
        copier.finish()


def add_tags(plain: Path, target: Target, like: AudioFile) -> None:
    """Copy a finished file, with the tags and the cover of `like`."""
    with ExitStack() as stack:
        source, out = stack.enter_context(open_container(plain)), stack.enter_context(_output(target, like))
        copier = _Copier(stack, out, target, like, keeps_streams=False)
        stream = copier.around(lambda: out.add_stream_from_template(source.streams[0]), lambda made: made)
        for packet in packets(source, [source.streams[0]], lambda: None):
            packet.stream = stream
            copier.mux_in_time(packet)
        copier.finish()


@contextmanager
def _output(target: Target, like: AudioFile) -> Iterator[OutputContainer]:
    tags, options = like.tags(), {}
    if target.muxer in _QUICKTIME and like.format == "mov" and not _ATOMS.issuperset(tags):
        options["movflags"] = "use_metadata_tags"
    if target.muxer in _QUICKTIME:
        options["strict"] = "unofficial"  # Keeps the boxes of Dolby Vision and spherical video.
    # With the protocol spelled out, a colon in the name means nothing.
    out = _open(f"file:{os.path.abspath(target.partial)}", target.muxer, options)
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


def _open(file: str | io.BytesIO, muxer: str, options: dict[str, str]) -> OutputContainer:
    if muxer == "ipod":  # PyAV refuses that one a cover picture.
        muxer, options = "mp4", options | {"brand": "M4A "}
    return av.open(file, "w", muxer, container_options=options)


class _Copier:
    """Copies the input's other streams as the new track advances, so that the muxer holds little back."""

    def __init__(
        self, stack: ExitStack, out: OutputContainer, target: Target, like: AudioFile, keeps_streams: bool
    ) -> None:
        self._out, self._target, self._name = out, target, like.name
        self._is_quicktime = like.format == "mov"
        self._source: InputContainer | None = None
        self._others: list[Stream] = []
        self._copies: dict[int, Stream] = {}
        self._packets: Iterator[av.Packet] = iter(())
        self._read_s, self._refused, self._own = -math.inf, 0, 0
        self.start_s, self.lead, self._slips, self._shift = 0.0, 0, np.zeros((2, 1)), 0
        if isinstance(track := like.track, DecodedTrack):
            self._source, self._own = stack.enter_context(open_container(like.path)), track.index
            others = [one for one in self._source.streams if one.index != track.index]
            self._others = [one for one in others if (keeps_streams or is_cover(one)) and self._fits(one)]
            if not all(map(is_cover, self._others)):  # Then the track goes back on the file's own clock.
                self.start_s, self.lead, self._slips = track.start_s, track.lead, np.array(track.slips).T

    def around(self, make: Callable[[], Any], stream_of: Callable[[Any], Stream]) -> Any:
        """Add the copies, and in the old track's place among them whatever `make` adds."""
        before = [one for one in self._others if one.index < self._own and not is_cover(one)]
        self._add_copies(before)
        made = make()
        self._add_copies([one for one in self._others if one.index not in self._copies])
        if source := self._source:
            own = source.streams[self._own]
            if source.format.name != "ogg":  # Whose stream has the file's tags.
                _label(stream_of(made), own)
            self._out.set_chapters(source.chapters())
            if self._others:
                self._packets = packets(source, [own, *self._others], lambda: None)
        return made

    def mux_in_time(self, packet: av.Packet) -> None:
        """Timestamps that slid against the samples in the input do so again, so that the picture stays in step."""
        assert packet.pts is not None and packet.time_base
        time_s = float(packet.pts * packet.time_base)
        lag_s = self._slips[1][max(np.searchsorted(self._slips[0], time_s - self.start_s, "right") - 1, 0)]
        most = int(MAX_SLEW * (packet.duration or 0))
        self._shift += min(max(round(lag_s / packet.time_base) - self._shift, -most), most)
        packet.pts = packet.dts = packet.pts + self._shift
        self._copy_until(time_s + lag_s)
        self._out.mux(packet)

    def finish(self) -> None:
        self._copy_until(math.inf)
        if self._refused:
            self._target.warn(
                f"{self._refused} damaged packet(s) of the other streams of {self._name} could not be copied. "
                "Keep the original."
            )

    def _add_copies(self, streams: list[Stream]) -> None:
        for stream in streams:
            self._copies[stream.index] = _add_copy(self._out, stream)
            if self._target.muxer in ("matroska", "webm") and (shape := _shape_by_container(stream)):
                self._target.warn(  # PyAV cannot set the field that Matroska's muxer reads.
                    f"The picture of {self._name} is marked to be shown at {shape.numerator}:{shape.denominator}, "
                    "and that mark cannot be copied. End the name in .mp4, or set it again with mkvpropedit."
                )

    def _fits(self, stream: Stream) -> bool:
        """Only a muxer knows what it takes, so one is tried."""
        is_chapters = isinstance(stream, DataStream) and stream.name == "bin_data" and stream.container.chapters()
        if stream.type == "data" and "timecode" in stream.metadata or is_chapters and self._is_quicktime:
            return False  # The muxer makes these anew, from the picture's tag and from the list of chapters.
        with suppress(av.FFmpegError, ValueError), _open(io.BytesIO(), self._target.muxer, {}) as trial:
            if is_cover(stream) or stream.type not in ("audio", "video"):  # These cannot stand alone.
                trial.add_stream(
                    {"mp3": "libmp3lame", "flac": "flac", "webm": "libopus"}.get(self._target.muxer, "aac")
                )
            _add_copy(trial, stream)
            trial.start_encoding()
            return True
        kind = "cover picture" if is_cover(stream) else f"{stream.type} stream {stream.index}"
        if stream.type in ("audio", "video") and not is_cover(stream) and stream.codec_context:
            codec = stream.codec_context.codec.canonical_name
            raise AecError(
                f"{self._target.path} cannot hold the {kind} of {self._name} ({codec}). "
                "End the name in .mkv, or in .wav for the sound alone."
            )
        self._target.warn(f"The {kind} of {self._name} cannot be copied, and is left out. Keep the original.")
        return False

    def _copy_until(self, time_s: float) -> None:
        while self._read_s <= time_s and (packet := next(self._packets, None)) is not None:
            if packet.stream_index == self._own:
                self._read_s = self._read_s if packet.pts is None else float(packet.pts * (packet.time_base or 0))
                continue
            packet.stream = self._copies[packet.stream_index]
            try:
                self._out.mux(packet)
            except av.FFmpegError as error:
                if isinstance(error, OSError):
                    raise
                self._refused += 1


def _add_copy(out: OutputContainer, stream: Stream) -> Stream:
    copy: Any = out.add_stream_from_template(stream, opaque=True)
    _label(copy, stream)
    if isinstance(stream, av.VideoStream):
        if stream.codec_context.codec_tag == "hvc1" and out.format.name in _QUICKTIME:
            copy.codec_context.codec_tag = "hvc1"  # Apple's players refuse FFmpeg's own choice, hev1.
        # A timecode counts in the nominal rate, which a phone's video falls short of.
        if rate := stream.guessed_rate if "timecode" in stream.metadata else stream.average_rate:
            copy.codec_context.framerate = rate
        if stream.sample_aspect_ratio:
            copy.codec_context.sample_aspect_ratio = stream.sample_aspect_ratio
    return copy


def _shape_by_container(stream: Stream) -> Fraction | None:
    """The picture's shape, if its pixels are not square and only the container says so."""
    if isinstance(stream, av.VideoStream):
        context = stream.codec_context
        shown, coded = Fraction(stream.sample_aspect_ratio or 1), Fraction(context.sample_aspect_ratio or 1)
        if abs(shown / coded - 1) > 0.005 and context.height:
            return (shown * context.width / context.height).limit_denominator(100)
    return None


def _label(copy: Stream, stream: Stream) -> None:
    copy.metadata.update(descriptive(stream.metadata))
    copy.disposition = stream.disposition

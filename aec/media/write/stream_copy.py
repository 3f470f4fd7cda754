"""Copies a file's other streams, untouched, into the container of its cleaned track."""

import io
import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, suppress
from fractions import Fraction
from typing import Any, TypeVar

import av
import numpy as np
from av.container import InputContainer, OutputContainer
from av.stream import DataStream, Disposition, Stream

from aec.errors import AecError
from aec.media.read.audio_file import AudioFile
from aec.media.read.containers import (
    ANY_TAG_BYTES,
    READ_ERRORS,
    descriptive,
    fraction,
    is_cover,
    open_container,
    packets,
)
from aec.media.read.ffmpeg_track import DecodedTrack
from aec.media.write.output import Output

MOST_SHIFT_SHARE = 0.2  # A packet's timestamp may shift by this share of its length against the one before.
QUICKTIME = ("mov", "mp4", "ipod", "3gp")

Made = TypeVar("Made")


def open_output(file: str | io.BytesIO, muxer: str, options: dict[str, str]) -> OutputContainer:
    if muxer == "ipod":  # PyAV refuses a cover picture in this muxer.
        muxer, options = "mp4", options | {"brand": "M4A "}
    return av.open(file, "w", muxer, container_options=options, **ANY_TAG_BYTES)


class Copier:
    """Copies streams into `out`.

    The input is open only within each call, since FFmpeg holds the whole index of an MP4.
    """

    def __init__(self, out: OutputContainer, output: Output, template: AudioFile) -> None:
        self._out, self._output, self._template = out, output, template
        self._copies: dict[int, Stream] = {}
        self._read_s, self._refused, self._own, self._share = -math.inf, 0, 0, 0.0
        self.start_s, self.lead, self._slips, self._shift = 0.0, 0, np.zeros((2, 1)), 0

    def add_streams(self, make: Callable[[], Made], stream_of: Callable[[Made], Stream], keeps_streams: bool) -> Made:
        """Add the copies, and as the first audio track among them whatever `make` adds.

        Some players take the first audio track, and others the one that is marked as the default. It is made both.
        """
        if not isinstance(track := self._template.track, DecodedTrack):
            if not self._template.is_headerless:
                with suppress(*READ_ERRORS), open_container(self._template.path) as source:
                    self._copy_chapters(source)
            return make()
        with open_container(self._template.path) as source:
            self._own = track.index
            others = [one for one in source.streams if one.index != track.index]
            others = [one for one in others if (keeps_streams or is_cover(one)) and self._fits(one)]
            if not all(map(is_cover, others)):  # Then the track goes back on the file's own clock.
                if track.is_joined:
                    raise AecError(
                        f"The clock of {self._template.name} starts again, as when recordings are put end to end, so "
                        "its other streams cannot be copied. End the output's name in .wav for the sound alone, or "
                        "join the recordings with FFmpeg's concat demuxer."
                    )
                self.start_s, self.lead, self._slips = track.start_s, track.lead, np.array(track.slips).T
            self._add_copies([one for one in others if one.index < source.streams.audio[0].index and not is_cover(one)])
            made = make()
            self._add_copies([one for one in others if one.index not in self._copies])
            if source.format.name != "ogg":  # An Ogg stream's tags are the file's, and are copied as such.
                _label(stream_of(made), source.streams[self._own])
            self._play_only(stream_of(made), source)
            self._copy_chapters(source)
        return made

    def _play_only(self, cleaned: Stream, source: InputContainer) -> None:
        for number, track in enumerate(source.streams.audio, 1):
            if copy := self._copies.get(track.index):
                copy.disposition &= ~(Disposition.default | Disposition.forced)
                self._output.kept_tracks.append(number)
        if len(source.streams.audio) > 1:
            cleaned.disposition |= Disposition.default

    def _copy_chapters(self, source: InputContainer) -> None:
        self._out.set_chapters([{**one, "metadata": descriptive(one["metadata"])} for one in source.chapters()])

    def mux(self, new_track: Iterable[av.Packet]) -> None:
        """Write the new track. The copies advance with it, so that the muxer holds little back."""
        with ExitStack() as stack:
            old: Iterator[av.Packet] = iter(())
            if self._copies:
                source = stack.enter_context(open_container(self._template.path))
                old = packets(source, [source.streams[index] for index in (self._own, *self._copies)], lambda: None)
            for packet in new_track:
                time_s = self._retime(packet)
                self._share = (time_s - self.start_s) * self._template.rate / self._template.frames
                self._copy_until(old, time_s)
                self._mux(packet)
            self._copy_until(old, math.inf)
        if self._refused:
            self._output.warn(
                f"{self._refused} damaged packet(s) of the other streams of {self._template.name} could not be copied. "
                "Keep the original."
            )

    def _mux(self, packet: av.Packet) -> None:
        self._output.finish.reach(self._share)
        self._out.mux(packet)

    def _retime(self, packet: av.Packet) -> float:
        """Give a new packet the timestamp lag that the input had there, so that the picture stays in step.

        Return its time.
        """
        assert packet.pts is not None and packet.time_base
        time_s = float(packet.pts * packet.time_base)
        lag_s = self._slips[1][max(np.searchsorted(self._slips[0], time_s - self.start_s, "right") - 1, 0)]
        most = int(MOST_SHIFT_SHARE * (packet.duration or 0))
        self._shift += min(max(round(lag_s / packet.time_base) - self._shift, -most), most)
        packet.pts = packet.dts = packet.pts + self._shift
        return float(time_s + lag_s)

    def _add_copies(self, streams: list[Stream]) -> None:
        for stream in streams:
            self._copies[stream.index] = _add_copy(self._out, stream)
            if self._output.muxer in ("matroska", "webm") and (shape := _shape_by_container(stream)):
                self._output.warn(  # PyAV cannot set the field that Matroska's muxer reads.
                    f"The picture of {self._template.name} is marked to be shown at "
                    f"{shape.numerator}:{shape.denominator}, and that mark cannot be copied. "
                    "End the name in .mp4, or set it again with mkvpropedit."
                )

    def _fits(self, stream: Stream) -> bool:
        """Whether the output can hold this stream. Only a muxer knows what it takes, so one is tried."""
        is_chapters = isinstance(stream, DataStream) and stream.name == "bin_data" and stream.container.chapters()
        if stream.type == "data" and "timecode" in stream.metadata or is_chapters and self._template.format == "mov":
            return False  # The muxer makes these anew, from the picture's tag and from the list of chapters.
        with suppress(av.FFmpegError, ValueError), open_output(io.BytesIO(), self._output.muxer, {}) as trial:
            # A muxer refuses these without a sound stream.
            if is_cover(stream) or stream.type not in ("audio", "video"):
                trial.add_stream(
                    {"mp3": "libmp3lame", "flac": "flac", "webm": "libopus"}.get(self._output.muxer, "aac")
                )
            _add_copy(trial, stream)
            trial.start_encoding()
            return True
        if is_cover(stream):
            return False  # The warning about lost tags names it.
        kind = f"{stream.type} stream {stream.index}"
        if stream.type in ("audio", "video") and stream.codec_context:
            codec = stream.codec_context.codec.canonical_name
            raise AecError(
                f"{self._output.path} cannot hold the {kind} of {self._template.name} ({codec}). "
                "End the name in .mkv, or in .wav for the sound alone."
            )
        self._output.warn(f"The {kind} of {self._template.name} cannot be copied, and is left out. Keep the original.")
        return False

    def _copy_until(self, old: Iterator[av.Packet], time_s: float) -> None:
        while self._read_s <= time_s and (packet := next(old, None)) is not None:
            if packet.stream_index == self._own:
                self._read_s = self._read_s if packet.pts is None else float(packet.pts * (packet.time_base or 0))
                continue
            packet.stream = self._copies[packet.stream_index]
            try:
                self._mux(packet)
            except av.FFmpegError as error:
                if isinstance(error, OSError):
                    raise
                self._refused += 1


def _add_copy(out: OutputContainer, stream: Stream) -> Stream:
    copy: Any = out.add_stream_from_template(stream, opaque=True)
    _label(copy, stream)
    if isinstance(stream, av.VideoStream):
        if stream.codec_context.codec_tag == "hvc1" and out.format.name in QUICKTIME:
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
        shown, coded = fraction(stream.sample_aspect_ratio or 1), fraction(context.sample_aspect_ratio or 1)
        if abs(shown / coded - 1) > 0.005 and context.height:
            return (shown * context.width / context.height).limit_denominator(100)
    return None


def _label(copy: Stream, stream: Stream) -> None:
    copy.metadata.update(descriptive(stream.metadata))
    copy.disposition = stream.disposition

"""Reads one track of a compressed file or a video with FFmpeg. Its length is what decodes."""

import re
from collections import Counter
from collections.abc import Generator, Iterator
from contextlib import ExitStack
from itertools import chain, groupby
from typing import Any

import av
import av.logging
import numpy as np
from av import AudioFrame, AudioStream
from av.container import InputContainer
from numpy.typing import NDArray

from aec.errors import AecError
from aec.media.read import framing
from aec.media.read.containers import READ_ERRORS, descriptive, is_cover, open_container
from aec.media.read.damage import DecodeLog, flaws_of, has_error_from
from aec.media.read.frames import batched, decoded_frames, kind_of
from aec.media.read.timeline import Silence
from aec.media.read.track import Location, Track
from aec.media.streams import BLOCK_FRAMES, Block, StreamReader, mixed, resampled

OPUS_RATES = (8000, 12000, 16000, 24000, 48000)
# The most silence to fill in, in a file that states no length. A timestamp further out is damage.
LONGEST_GAPS_S = 3600.0
# By how much a whole track may fall short of its stated length, in the formats that state one.
LENGTH_SLACK_S = {"mp3": 0.002, "flac": 0.001, "mov": 0.15, "matroska": 0.15, "avi": 0.5, "mxf": 0.1}
LEAST_FORMAT_SHARE = 0.02  # A rate or a layout with under this share of the track comes from a damaged frame.
_UNTIMED = ("mp3", "aac")  # Bare frames, with nothing to say how many are missing.
_FORMATS = {"flac": "FLAC", "ogg": "OGG", "mp3": "MP3", "wav": "WAV"}
_SUBTYPES = {"vorbis": "VORBIS", "opus": "OPUS", "mp3": "MPEG_LAYER_III"}
_PLAIN = {"u8": "PCM_U8", "s16": "PCM_16", "s32": "PCM_24", "flt": "FLOAT", "dbl": "DOUBLE"}
_PLAIN_CODECS = {
    "pcm_s8": "PCM_S8", "pcm_mulaw": "ULAW", "pcm_alaw": "ALAW", "pcm_s32le": "PCM_32", "pcm_s32be": "PCM_32",
}  # fmt: skip


class NotAudio(Exception):
    """FFmpeg found no sound. The argument says why."""


class DecodedTrack(Track):
    """Time 0 is where the file's picture or its earliest track starts. Silence leads up to this track's own start."""

    def __init__(self, location: Location, number: int | None, flag: str) -> None:
        self._path, self._parts, self._lead_s = location.path, framing.parts(location.path), 0.0
        try:
            with open_container(self._path, self._parts[0]) as container:
                stream = _choose(container, location.name, number, flag)
                self.number, self.tracks = container.streams.audio.index(stream) + 1, len(container.streams.audio)
                self.index, others_s = stream.index, _starts_s(container, stream)
                opus_rate = self._describe(container, stream)
        except READ_ERRORS as error:
            raise NotAudio(error.strerror) from None
        decode_log = DecodeLog()
        self._measure(decode_log, opus_rate)
        self.start_s = decode_log.first_s or 0.0  # On the file's own clock.
        self._lead_s = max(self.start_s - min(others_s, default=self.start_s), 0.0)
        self.lead = round(self._lead_s * self.rate)
        self.frames = self.lead + round(decode_log.timeline.position_s * self.rate)
        self.bit_rate = 8 * decode_log.bytes / decode_log.decoded_s if self.is_lossy else 0.0
        self.slips = decode_log.timeline.slips
        self.flaws = flaws_of(decode_log, self._lead_s, self.frames / self.rate, self._demuxer not in _UNTIMED)
        self.is_joined = len(self._parts) > 1 or decode_log.timeline.restarts

    def blocks(self) -> Iterator[Block]:
        reader = StreamReader(self._converted(np.float32), self.channels)
        for start in range(0, self.frames, BLOCK_FRAMES):
            yield reader.read(start, min(BLOCK_FRAMES, self.frames - start))

    def originals(self) -> Iterator[NDArray[np.float64]]:
        return self._converted(np.float64)

    def _describe(self, container: InputContainer, stream: AudioStream) -> int | None:
        """Set the track's format.

        Return the rate that an Ogg Opus file was made from: Opus always decodes at 48 kHz.
        """
        context, name = stream.codec_context, _demuxer(container)
        self.codec = context.codec.canonical_name
        self.is_lossy = not context.codec.lossless and self.codec not in _PLAIN_CODECS
        self._demuxer, self.format = name, _FORMATS.get(name, name)
        self.subtype = _SUBTYPES.get(self.codec, self.codec) if self.is_lossy else _plain_subtype(stream)
        self.has_picture = any(not is_cover(one) for one in container.streams.video)
        self.has_cover = any(map(is_cover, container.streams.video))
        if (name, self.codec) != ("ogg", "opus"):
            return None
        made_from = int.from_bytes((context.extradata or b"")[12:16], "little")
        return next((rate for rate in OPUS_RATES if 0 < made_from <= rate), None)

    def _measure(self, decode_log: DecodeLog, opus_rate: int | None) -> None:
        seconds: Counter[tuple[int, str]] = Counter()
        layouts = {}
        for piece in self._pieces(decode_log):
            if not isinstance(piece, Silence):
                seconds[piece.sample_rate, piece.layout.name] += piece.samples
                layouts[piece.layout.name] = piece.layout
        if not seconds or decode_log.refused > decode_log.packets / 2:
            raise NotAudio("too little of it decodes")
        usual = [kind for kind, count in seconds.items() if count >= LEAST_FORMAT_SHARE * max(seconds.values())]
        rate = max(rate for rate, _ in usual)
        widest = max((layouts[name] for _, name in usual), key=lambda layout: layout.nb_channels)
        self.rate = opus_rate if opus_rate and len(self._parts) == 1 else rate
        self.channels, self.layout = widest.nb_channels, tuple(channel.name for channel in widest.channels)

    def _pieces(self, decode_log: DecodeLog) -> Iterator[AudioFrame | Silence]:
        for part in self._parts:
            is_whole = yield from self._part(part, decode_log)
            if not is_whole and part is self._parts[-1]:
                decode_log.is_cut = True
            elif not is_whole:
                decode_log.note_damage()

    def _part(self, part: framing.Part, decode_log: DecodeLog) -> Generator[AudioFrame | Silence, None, bool]:
        """Yield one part's frames, and return whether it was whole."""
        began_s, bytes_before = decode_log.timeline.position_s, decode_log.bytes
        with ExitStack() as stack:
            try:
                with av.logging.Capture() as log:
                    container = stack.enter_context(open_container(self._path, part))
            except READ_ERRORS:
                return False
            demuxer = _demuxer(container)
            if demuxer in ("matroska", "ogg") and has_error_from(log, container.format.name):
                decode_log.is_suspect = True
            if self.number > len(container.streams.audio):
                return False
            stream = container.streams.audio[self.number - 1]
            stated_s = _stated_s(container, stream) if part.states_length else None
            most_s = stated_s + 1 if stated_s else LONGEST_GAPS_S + _roughly_s(container)
            yield from decode_log.timeline.lay_out(
                decoded_frames(container, stream, decode_log), _start_s(stream), most_s
            )
            missing_s = (stated_s or 0.0) - (decode_log.timeline.position_s - began_s) - decode_log.timeline.lag_s
            is_whole = part.is_closed and missing_s <= LENGTH_SLACK_S.get(demuxer, 0.0)
            if demuxer in _UNTIMED:
                is_whole &= part.sound_bytes <= decode_log.bytes - bytes_before
            if demuxer == "avi":  # Its stated length counts empty chunks too, and its index does not.
                is_whole &= sum(entry.size for entry in stream.index_entries) <= decode_log.bytes
            if demuxer == "mov":  # An edit list chooses what is played.
                decode_log.held_s += stream.frames * _frame_s(stream, decode_log) if stream.codec_context else 0.0
            if is_whole and stated_s and demuxer in ("mp3", "flac"):
                decode_log.ignore_trailer()
            return is_whole

    def _converted(self, dtype: type[np.floating]) -> Iterator[NDArray[Any]]:
        """The sound at the track's rate and channels, which some parts of it may not have."""
        for kind, run in groupby(chain([Silence(self._lead_s)], self._pieces(DecodeLog())), kind_of):
            if kind is None:
                count = round(sum(piece.seconds for piece in run if isinstance(piece, Silence)) * self.rate)
                for start in range(0, count, BLOCK_FRAMES):
                    yield np.zeros((min(BLOCK_FRAMES, count - start), self.channels), dtype)
                continue
            rate, channels = kind[:2]
            frames = (piece for piece in run if not isinstance(piece, Silence))
            is_converted = rate != self.rate or channels > self.channels  # Then no sample is the file's own.
            blocks = batched(frames, np.float32 if is_converted else dtype)
            for block in resampled(mixed(blocks, self.channels), rate, self.rate):
                yield block if channels >= self.channels else block[:, np.arange(self.channels) % channels]


def _choose(container: InputContainer, name: str, number: int | None, flag: str) -> AudioStream:
    tracks = container.streams.audio
    if not tracks:
        raise AecError(f"{name} has no audio track. Check that the recorder was taking sound.")
    if number is None and len(tracks) > 1 or not 1 <= (1 if number is None else number) <= len(tracks):
        problem = f"has {len(tracks)} audio tracks" if number is None else f"has no audio track {number}"
        error = AecError(f"{name} {problem}. Choose one of these with {flag}:")
        for count, track in enumerate(tracks, 1):
            error.add_note(f"  {count}: {_summary(track)}")
        raise error
    stream = tracks[(number or 1) - 1]
    if not stream.codec_context:
        raise NotAudio("its codec is unknown")
    return stream


def _plain_subtype(stream: AudioStream) -> str:
    """FFmpeg decodes 24 and 32 bits alike, so the codec or its header has to tell them apart."""
    context = stream.codec_context
    codec, header = context.codec.canonical_name, context.extradata or b""
    flac_bits = (int.from_bytes(header[12:14]) >> 4 & 31) + 1
    if {"flac": flac_bits, "alac": int.from_bytes(header[17:18])}.get(codec, 0) > 24:
        return "PCM_32"
    return _PLAIN_CODECS.get(codec) or _PLAIN.get(context.format.packed.name if context.format else "", "PCM_16")


def _summary(stream: AudioStream) -> str:
    if not (context := stream.codec_context):
        return "an unknown codec"
    tags = {key.lower(): value for key, value in descriptive(stream.metadata).items()}
    words = [tags.get("title") or tags.get("name"), tags.get("language", "").removesuffix("und")]
    words += [context.codec.canonical_name, f"{context.sample_rate} Hz", context.layout.name]
    return ", ".join(filter(None, words))


def _demuxer(container: InputContainer) -> str:
    return container.format.name.partition(",")[0]


def _frame_s(stream: AudioStream, decode_log: DecodeLog) -> float:
    """The least length of what an MP4 counts as a frame: a packet of the newer codecs, or else a sample."""
    if stream.codec_context.codec.canonical_name in ("aac", "alac", "flac", "opus"):
        return decode_log.decoded_s / max(decode_log.packets, 1)
    return 1 / stream.codec_context.sample_rate if stream.codec_context.sample_rate else 0.0


def _start_s(stream: av.stream.Stream) -> float:
    return float((stream.start_time or 0) * (stream.time_base or 0))


def _starts_s(container: InputContainer, stream: AudioStream) -> list[float]:
    """When the picture and the other tracks start. What lies before 0 is an encoder's priming."""
    others = [one for one in (*container.streams.audio, *container.streams.video) if one.index != stream.index]
    return [max(_start_s(one), 0.0) for one in others if one.start_time is not None and not is_cover(one)]


def _roughly_s(container: InputContainer) -> float:
    """An upper bound on the length: FFmpeg's guess, or what a file of this size holds at 6 kb/s."""
    return max((container.duration or 0) / av.time_base, (container.size or 0) / 750)


def _stated_s(container: InputContainer, stream: AudioStream) -> float | None:
    """The track's length by the header, where that is more than a guess."""
    if _demuxer(container) == "matroska":
        if match := re.fullmatch(r"(\d+):(\d\d):(\d\d\.?\d*)", stream.metadata.get("DURATION", ""), re.ASCII):
            end_s = 3600 * int(match[1]) + 60 * int(match[2]) + float(match[3])
        else:
            end_s = (container.duration or 0) / av.time_base * (len(container.streams) == 1)
        return end_s - max(_start_s(stream), 0.0) if end_s else None
    if _demuxer(container) in LENGTH_SLACK_S and stream.duration and stream.time_base:
        return float(stream.duration * stream.time_base)
    return None

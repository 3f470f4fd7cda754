"""Chooses the codec for a cleaned track, and encodes it with FFmpeg."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from fractions import Fraction

import av
import numpy as np
import soxr
from av.container import OutputContainer

from aec.media.read.audio_file import AudioFile
from aec.media.read.containers import fraction
from aec.media.write.sample_formats import WIDE, Samples, stored

# The encoder for each codec. Any other codec gives way to the container's usual one.
ENCODERS = {
    "aac": "aac", "opus": "libopus", "mp3": "libmp3lame", "mp2": "mp2", "ac3": "ac3", "eac3": "eac3", "alac": "alac",
    "flac": "flac", **{name: name for name in (
        "pcm_s16le", "pcm_s16be", "pcm_s24le", "pcm_s24be", "pcm_s32le", "pcm_s32be", "pcm_f32le", "pcm_f32be",
        "pcm_f64le", "pcm_f64be",
    )},
}  # fmt: skip
_LOSSY = ("aac", "libopus", "libmp3lame", "mp2", "ac3", "eac3")
_ONLY = {"mp3": "libmp3lame", "opus": "libopus", "ogg": "libopus", "webm": "libopus", "adts": "aac", "flac": "flac"}
# The PCM codec for each sample format.
_PCM = {
    "PCM_U8": "pcm_u8", "PCM_S8": "pcm_u8", "PCM_16": "pcm_s16le", "PCM_24": "pcm_s24le", "PCM_32": "pcm_s32le",
    "FLOAT": "pcm_f32le", "DOUBLE": "pcm_f64le", "ULAW": "pcm_mulaw", "ALAW": "pcm_alaw",
}  # fmt: skip
_FRAME_FORMATS = {"int16": "s16", "int32": "s32", "float32": "flt", "float64": "dbl"}
# The codecs that these containers hold. FFmpeg's own lists are too long, or too short.
_HELD = {"ipod": ("aac", "alac"), "mpegts": _LOSSY}
_STEPS_KBPS = (32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384, 448, 512, 640)  # MPEG's and AC-3's.
BIT_RATE_RATIOS = {"aac": 1.2, "libopus": 1.05}  # These spend less than they are given on a voice with pauses.
LEAST_BITS_A_SAMPLE = 2  # Counted up to 48 kHz. A second lossy coding should add little noise to the first.


def choose_encoder(muxer: str, template: AudioFile, container: OutputContainer) -> str:
    """The input's own codec, where the container holds it. What was lossless stays so in Matroska, MOV and AVI."""
    own, pcm = ENCODERS.get(template.track.codec), _PCM.get(template.subtype)
    if muxer in _ONLY:
        return _ONLY[muxer]
    if muxer == "avi":  # AVI cannot state an encoder's delay.
        return pcm or "pcm_s16le"
    if own and own in _HELD.get(muxer, container.supported_codecs) and (muxer, own) != ("mov", "flac"):
        return own
    if pcm and (muxer == "mov" or muxer == "matroska" and template.subtype in WIDE):
        return pcm
    return "aac" if muxer != "matroska" else "libopus" if template.bit_rate else "flac"


def subtype_for(encoder: str, template: AudioFile) -> str:
    """The sample format that the encoder is fed, or "" for a lossy one. FFmpeg's ALAC has at most 24 bits."""
    if encoder in _LOSSY:
        return ""
    if encoder == "alac" and template.subtype == "PCM_32":
        return "PCM_24"
    return template.subtype if template.subtype in _PCM else "PCM_24" if encoder == "flac" else "PCM_16"


def bit_rate_for(encoder: str, template: AudioFile, rate: int) -> int:
    """The bit rate to ask the encoder for: no lower than the input's, unless the codec has none that high."""
    wanted = max(template.bit_rate, LEAST_BITS_A_SAMPLE * min(rate, 48000) * template.channels)
    if encoder in ("libmp3lame", "mp2", "ac3", "eac3"):
        most = _most_kbps(encoder, rate)
        return 1000 * next((step for step in _STEPS_KBPS if 1010 * step >= wanted and step < most), most)
    wanted = max(wanted, BIT_RATE_RATIOS.get(encoder, 1) * template.bit_rate)
    return min(math.ceil(wanted / 1000) * 1000, (256000 if encoder == "libopus" else 6 * rate) * template.channels)


def _most_kbps(encoder: str, rate: int) -> int:
    if "ac3" in encoder:
        return 640
    if rate >= 32000:
        return 384 if encoder == "mp2" else 320
    return 160 if rate >= 16000 else 64


def rate_for(encoder: str, template: AudioFile) -> int:
    """The input's sample rate, if the codec has it and can carry the input's bit rate there.

    Otherwise the next higher.
    """
    rates: Sequence[int] = sorted(av.Codec(encoder, "w").audio_rates or [template.rate])
    enough = (
        rate
        for rate in rates
        if rate >= template.rate and bit_rate_for(encoder, template, rate) >= 0.99 * template.bit_rate
    )
    return next(enough, next((rate for rate in rates if rate >= template.rate), rates[-1]))


class Encoder:
    """One new stream of a container. Its first sample is due at `start_s`."""

    def __init__(self, container: OutputContainer, name: str, template: AudioFile, start_s: float = 0.0) -> None:
        self.rate = rate_for(name, template)
        stream = container.add_stream(name, self.rate)
        assert isinstance(stream, av.AudioStream)
        self.stream, self._layout, context = stream, _layout(template), stream.codec_context
        context.layout, stream.time_base = self._layout, Fraction(1, self.rate)
        formats = [one.name for one in context.codec.audio_formats or ()]
        self._subtype, self._nothing = subtype_for(name, template), np.zeros((0, template.channels), np.float32)
        self._format = _FRAME_FORMATS[stored(self._nothing, self._subtype).dtype.name]
        context.format = next((wish for wish in (f"{self._format}p", self._format) if wish in formats), formats[0])
        if (name, self._subtype) == ("flac", "PCM_32"):  # Without these options it drops the lowest 8 bits.
            context.options = {"bits_per_raw_sample": "32", "strict": "experimental"}
        if name in _LOSSY:
            context.bit_rate = bit_rate_for(name, template, self.rate)
        self._start = self._position = round(start_s * self.rate)
        self._resampler = (
            soxr.ResampleStream(template.rate, self.rate, template.channels) if template.rate != self.rate else None
        )

    def packets(self, block: Samples | None) -> Iterator[av.Packet]:
        """Encode a block. None ends the stream."""
        samples = np.ascontiguousarray(self._nothing if block is None else block)
        if self._resampler:
            samples = self._resampler.resample_chunk(stored(samples, ""), last=block is None)
        if len(samples):
            interleaved = stored(samples, self._subtype).reshape(1, -1)
            frame = av.AudioFrame.from_ndarray(interleaved, self._format, self._layout)
            frame.sample_rate, frame.time_base, frame.pts = self.rate, Fraction(1, self.rate), self._position
            self._position += len(samples)
            yield from map(self._with_priming, self.stream.encode(frame))
        if block is None:
            yield from map(self._with_priming, self.stream.encode(None))

    def _with_priming(self, packet: av.Packet) -> av.Packet:
        return mark_priming(packet, self._start, self.rate)


def mark_priming(packet: av.Packet, start: int, rate: int) -> av.Packet:
    """Mark the encoder's priming, the samples before the sound's `start`, so that players skip all of it.

    The MP3 muxer takes the whole priming from the first packet. But the FFmpeg of PyAV 19 gives no packet a count
    above its own length, and under 32 kHz that is 576 of the 1105 samples. The sound would come 529 samples late.
    """
    if packet.pts is not None and packet.has_sidedata("skip_samples"):
        skips = packet.get_sidedata("skip_samples")  # It opens with the count to skip, in 32 bits.
        early = start - round(packet.pts * fraction(packet.time_base) * rate)
        if early > int.from_bytes(bytes(skips)[:4], "little") > 0:
            skips.update(early.to_bytes(4, "little") + bytes(skips)[4:])
            packet.set_sidedata(skips)
    return packet


def _layout(template: AudioFile) -> str:
    if template.channels > 2 and template.layout:
        with suppress(ValueError):
            if (
                av.AudioLayout(named := "+".join(template.layout)).nb_channels == template.channels
                and "NONE" not in named
            ):
                return named
    return f"{template.channels}c"

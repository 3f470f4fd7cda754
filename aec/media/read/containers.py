"""Opens a file with FFmpeg, in such a way that neither its name nor its content can open anything else."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
import av.logging
from av.container import InputContainer
from av.stream import Discard, Disposition, Stream

from aec.media.read.file_slice import FileSlice
from aec.media.read.framing import Part

# The formats that hold their own sound. Playlists and manifests (hls, concat, dash, sdp, imf) are left out on purpose.
DEMUXERS = (
    "aac,ac3,aiff,amr,ape,asf,au,avi,caf,dts,dv,eac3,flac,flv,loas,matroska,mov,mp3,mpeg,mpegts,mxf,nut,ogg,rm,"
    "tta,w64,wav,wv"
)
READ_ERRORS = (av.FFmpegError, OSError)
MOST_READ_ERRORS = 20  # After this many in a row, the file is taken to have ended.
# Tags that describe one encoding, and would be false of another.
_TECHNICAL = ("major_brand", "minor_version", "compatible_brands", "encoder", "duration", "bps", "number_of_",
              "_statistics", "itunsmpb", "vendor_id", "waveformatextensible", "tlen")  # fmt: skip
# Tags need not be UTF-8. PyAV 19 always hands on their other bytes as surrogates, and PyAV 18 has to be told to.
ANY_TAG_BYTES: dict[str, Any] = {"metadata_errors": "surrogateescape"} if av.__version__.startswith("18.") else {}

# Some damage shows only in FFmpeg's log, which is read where it matters and never printed.
av.logging.set_level(av.logging.ERROR)
av.logging.set_skip_repeated(False)
logging.getLogger("libav").addHandler(logging.NullHandler())
logging.getLogger("libav").propagate = False


@contextmanager
def open_container(path: Path, part: Part | None = None) -> Iterator[InputContainer]:
    """FFmpeg gets an open file with no name, and is allowed no protocol by which to open another."""
    allowed = {"format_whitelist": DEMUXERS, "protocol_whitelist": "none"}
    with (
        FileSlice(path, part.start, part.end) if part else FileSlice(path, 0) as file,
        av.open(file, "r", container_options=allowed, **ANY_TAG_BYTES) as container,
    ):
        yield container


def packets(container: InputContainer, streams: list[Stream], on_error: Callable[[], None]) -> Iterator[av.Packet]:
    """All that can be read of these streams."""
    wanted = {stream.index for stream in streams}
    for stream in container.streams:
        if stream.index not in wanted:
            stream.discard = Discard.all
    errors = 0
    while errors < MOST_READ_ERRORS:
        try:
            for packet in container.demux(streams):
                if packet.size:  # An empty one only marks the end.
                    errors = 0
                    yield packet
            return
        except (*READ_ERRORS, IndexError):  # PyAV cannot name a stream that begins in mid-file.
            errors += 1
            on_error()


def is_cover(stream: Stream) -> bool:
    return bool(stream.disposition & Disposition.attached_pic)


def descriptive(tags: dict[str, str]) -> dict[str, str]:
    return {_text(key): _text(value) for key, value in tags.items() if not key.lower().startswith(_TECHNICAL)}


def _text(tag: str) -> str:
    """A tag that is not UTF-8 is most often in Windows' western code page."""
    data = tag.encode(errors="surrogateescape")
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")


def fraction(ratio: Any) -> Fraction:
    """PyAV 19 has a rational type of its own, and PyAV 18 gives None for an unset one. That is 0 here."""
    return Fraction(ratio.numerator, ratio.denominator) if ratio else Fraction(0)


def file_tags(path: Path) -> dict[str, str]:
    """The file's own tags. Ogg keeps them with its stream."""
    with suppress(*READ_ERRORS), open_container(path) as container:
        is_ogg = container.format.name == "ogg" and container.streams.audio
        return descriptive(container.streams.audio[0].metadata if is_ogg else container.metadata)
    return {}


def file_layout(path: Path) -> tuple[str, ...]:
    with suppress(*READ_ERRORS), open_container(path) as container:
        for stream in container.streams.audio[:1]:
            if stream.codec_context:
                return tuple(channel.name for channel in stream.codec_context.layout.channels)
    return ()

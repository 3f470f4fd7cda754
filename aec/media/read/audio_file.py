"""Opens any audio or video file, by its content: with libsndfile where samples lie plain, and otherwise FFmpeg."""

import re
from collections.abc import Generator, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import soundfile
from numpy.typing import NDArray

from aec.common.audio import MIN_RATE
from aec.errors import AecError
from aec.media.read import framing
from aec.media.read.libsndfile_track import RawFormat, SoundFileTrack
from aec.media.read.track import Location, Track
from aec.media.streams import MAX_CHANNELS, MAX_RECORDING_RATE, Block, finite

ONE_PAGE_BYTES, LONGEST_VORBIS_FRAME = 70_000, 8192
_PLAYLIST = re.compile(rb"(\xef\xbb\xbf)?\s*(#EXTM3U|ffconcat|\[playlist\]|v=0\s|<\?xml.*<MPD|<MPD)", re.S)


class AudioFile:
    """A checked track of a file, or one channel of it. Both are counted from 1.

    `role` is "mic" or "ref", for the flags that errors name.
    """

    def __init__(
        self,
        path: Path | Location,
        channel: int | None = None,
        track: int | None = None,
        raw: RawFormat | None = None,
        role: str = "",
    ) -> None:
        location = path if isinstance(path, Location) else Location(path, str(path))
        (self.path, self.name), self.channel = location, channel
        with self._explained():
            _check_is_file(location)
            self.track = found = _open_track(location, track, raw, role)
        self.rate, self.channels, self.frames = found.rate, found.channels, found.frames
        self.format, self.subtype, self.layout = found.format, found.subtype, found.layout
        self.is_headerless = raw is not None
        within = [f"{word} {number} of " for word, number in (("channel", channel), ("track", track)) if number]
        self.part_name = "".join(within) + self.name
        self.warnings = [f"{self.name} {flaw}" for flaw in found.flaws]
        if not MIN_RATE <= self.rate <= MAX_RECORDING_RATE:
            raise AecError(
                f"{self.name} is sampled at {self.rate} Hz, outside {MIN_RATE} to {MAX_RECORDING_RATE} Hz. Resample it."
            )
        if channel is not None:
            if not 1 <= channel <= self.channels:
                raise AecError(f"{self.name} has no channel {channel}. Choose from 1 to {self.channels}.")
            self.channels, self.layout = 1, ()
        elif self.channels > MAX_CHANNELS:
            raise AecError(f"{self.name} has {self.channels} channels, over {MAX_CHANNELS}. Choose one of them.")
        if not self.frames:
            raise AecError(f"{self.name} is empty: it holds no samples. Check the recording.")

    @property
    def bit_rate(self) -> float:
        """The chosen channels' share of the bit rate, if the codec is lossy."""
        return self.track.bit_rate * self.channels / self.track.channels

    def tags(self) -> dict[str, str]:
        from aec.media.read.containers import file_tags

        return {} if self.is_headerless else file_tags(self.path)

    def blocks(self) -> Iterator[Block]:
        with self._explained():
            for block in self.track.blocks():
                yield finite(block[:, self._chosen])

    def originals(self) -> Generator[NDArray[np.float64], None, None]:
        """The samples exactly as the file has them. `blocks` gives them as float32, finite and limited."""
        with self._explained():
            for block in self.track.originals():
                yield block[:, self._chosen]

    @property
    def _chosen(self) -> slice:
        return slice(None) if self.channel is None else slice(self.channel - 1, self.channel)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except soundfile.LibsndfileError as error:
            raise AecError(
                f"{self.name} is damaged ({error.error_string.rstrip('.')}). Look for a whole copy."
            ) from None
        except OSError as error:
            raise AecError(f"{self.name} cannot be read: {error.strerror}. Check its name and permissions.") from None


def _check_is_file(location: Location) -> None:
    path, name = location
    if not path.exists():
        raise AecError(f"{name} does not exist. Check the name.")
    if not path.is_file():
        raise AecError(f"{name} is a folder, a pipe or a device. Give an audio file.")
    if not path.stat().st_size:
        raise AecError(f"{name} is empty. Check the recording.")


def _open_track(location: Location, number: int | None, raw: RawFormat | None, role: str) -> Track:
    with location.path.open("rb") as file:
        head = file.read(1024)
    plain = SoundFileTrack(location.path, raw) if raw else _plain_track(location.path, head)
    if plain and number not in (None, 1):
        raise AecError(f"{location.name} has no audio track {number}, only one. For a channel, use --{role}-channel.")
    if plain and (raw or plain.frames and not plain.is_bounded_wrongly):
        if plain.channels > 2 and not raw:
            from aec.media.read.containers import file_layout

            plain.layout = file_layout(location.path)
        return plain
    from aec.media.read import ffmpeg_track  # FFmpeg takes a while to load, and tens of megabytes.

    try:
        return _exact(ffmpeg_track.DecodedTrack(location, number, f"--{role}-track N"), location.path)
    except ffmpeg_track.NotAudio as refusal:
        if plain:
            return plain
        raise AecError(f"{location.name} {_why_not(head, str(refusal), role)}") from None


def _exact(track: Track, path: Path) -> Track:
    """Read a one-page Vorbis file with libsndfile instead. FFmpeg misjudges its end, by up to a frame."""
    is_short_vorbis = (track.format, track.subtype) == ("OGG", "VORBIS") and path.stat().st_size < ONE_PAGE_BYTES
    if (
        is_short_vorbis
        and track.channels <= 2
        and not (track.flaws or track.has_picture)
        and len(framing.parts(path)) == 1
    ):
        with suppress(soundfile.LibsndfileError):
            exact = SoundFileTrack(path)
            if (
                sum(map(len, exact.blocks())) == exact.frames
                and abs(exact.frames - track.frames) < LONGEST_VORBIS_FRAME
            ):
                exact.bit_rate = track.bit_rate
                return exact
    return track


def _plain_track(path: Path, head: bytes) -> SoundFileTrack | None:
    """The track, if libsndfile is to read it. That also knows FLAC, Ogg and MP3, but stops early in many such files."""
    if not (head.startswith((b"fLaC", b"OggS")) or framing.is_mpeg(head) or len(framing.parts(path)) > 1):
        with suppress(soundfile.LibsndfileError):
            track = SoundFileTrack(path)
            return None if track.subtype.startswith("MPEG") else track
    return None


def _why_not(head: bytes, cause: str, role: str) -> str:
    if _PLAYLIST.match(head):
        return "is a playlist, which holds no sound of its own. Give the file that it names."
    if head[4:8] == b"ftyp":
        return (
            "is an MP4, MOV or M4A file with no usable index, as when a recording is cut off before its end. "
            "Look for a whole copy, or rebuild it with a repair tool such as untrunc."
        )
    advice = f" If it is headerless PCM, give its format, as in --{role}-raw s16le:16000:1." * bool(role)
    return f"is not audio, or is damaged ({cause}). Give a WAV, FLAC, MP3, M4A, Ogg or video file.{advice}"

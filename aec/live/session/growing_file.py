"""Sound files that can be played while they are written, and after a kill."""

from pathlib import Path

import soundfile

from aec.files.permissions import PRIVATE, PRIVATE_FOLDER

WRITE_ERRORS = (OSError, soundfile.SoundFileError, AssertionError)  # soundfile asserts on a short write.
MAX_WAV_SAMPLES = 2**31 - 2**20  # The 16-bit samples that fit the 4 GB that a WAV header can count.
_UPDATE_HEADER_NOW, _SET_OGG_PAGE_LATENCY_MS = (
    0x1060,
    0x1302,
)  # Commands of libsndfile's, which soundfile does not wrap.
_FLAC_BLOCK_SIZE_AT, _FLAC_LENGTH_AT, _FLAC_LENGTH_BITS = 10, 21, 36  # Where its STREAMINFO has these.


def create_private(path: Path) -> None:
    """Create an empty file that only the user can read. It must not exist yet."""
    path.parent.mkdir(PRIVATE_FOLDER, parents=True, exist_ok=True)
    path.touch(PRIVATE, exist_ok=False)


def limit_ogg_pages(file: soundfile.SoundFile, milliseconds: float) -> None:
    """Have Opus written out this often."""
    value = soundfile._ffi.new("double*", milliseconds)
    soundfile._snd.sf_command(file._file, _SET_OGG_PAGE_LATENCY_MS, value, soundfile._ffi.sizeof("double"))


def update_length(file: soundfile.SoundFile) -> None:
    """Write the length now. libsndfile does so only on closing, so a killed run's file would seem empty or endless."""
    if file.format == "FLAC":
        _update_flac_length(file)
    elif file.format not in ("OGG", "MP3"):  # These need no length, and a second header would spoil them.
        soundfile._snd.sf_command(file._file, _UPDATE_HEADER_NOW, soundfile._ffi.NULL, 0)


def _update_flac_length(file: soundfile.SoundFile) -> None:
    """The encoder writes a block once it has one frame more."""
    with open(file.name, "r+b") as raw:
        header = raw.read(_FLAC_LENGTH_AT + 5)
        if block := int.from_bytes(header[_FLAC_BLOCK_SIZE_AT:][:2]):
            before = int.from_bytes(header[_FLAC_LENGTH_AT:]) >> _FLAC_LENGTH_BITS << _FLAC_LENGTH_BITS
            raw.seek(_FLAC_LENGTH_AT)
            raw.write((before | max(file.frames - 1, 0) // block * block).to_bytes(5))

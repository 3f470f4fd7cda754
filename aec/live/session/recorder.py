"""Writes the tap to files, which can be read at any moment. A failing disk stops the recording and nothing else."""

import logging
import os
import re
from contextlib import suppress
from pathlib import Path

import numpy as np
import soundfile

from aec.clocks.ring import FrameRing
from aec.config import to_yaml
from aec.config.settings import Config
from aec.dsp.control.echo_path import EchoPath
from aec.errors import AecError
from aec.files import is_same_file
from aec.files.permissions import PRIVATE
from aec.live.realtime.processor import MIC, OUT, REF
from aec.live.session.growing_file import MAX_WAV_SAMPLES, WRITE_ERRORS, create_private, update_length
from aec.room import Room

SIGNALS = {"mic": slice(MIC, MIC + 1), "ref": slice(REF, None), "out": slice(OUT, OUT + 1)}
_RECORDED = re.compile(r"(mic|ref|out)\.wav|config(-\d+)?\.yaml|room\.json", re.I)  # What --record writes.

_log = logging.getLogger(__name__)


def check_targets(files: list[Path], folder: Path | None, playing: Path | None) -> None:
    """Refuse what would destroy a file or cannot be written, before any device opens."""
    for path in files:
        if playing and path.exists() and path.samefile(playing):
            raise AecError(f"{path} is the file to play, and would be overwritten. Give --out another name.")
        kind = path.suffix[1:].upper()
        if kind not in soundfile.available_formats() or not soundfile.default_subtype(kind):
            raise AecError(f"{path}: the name does not say which format to write. End it in .wav or .flac.")
        if not path.parent.is_dir():
            raise AecError(f"{path}: there is no folder {path.parent}. Make it, or choose another.")
        if folder and is_same_file(path.parent, folder) and _RECORDED.fullmatch(path.name):
            raise AecError(f"{path} is a file that --record writes. Give --out another name.")
    with suppress(OSError):  # A folder that cannot be listed is new, or fails when it is written to.
        for name in filter(_RECORDED.fullmatch, sorted(os.listdir(folder)) if folder else ()):
            raise AecError(f"{folder} already holds a recording's {name}. Give --record a new folder.")


class Recorder:
    """Saves some of "mic", "ref" and "out", all of one length, with the output lined up with the microphone.

    `exact` files are those of --record. They are new and private, and hold the engine's own floats, in a form of WAV
    that may pass 4 GB.
    """

    def __init__(self, tap: FrameRing, paths: dict[str, Path], latency: int, exact: bool = False) -> None:
        self._tap, self._position, self._exact = tap, 0, exact
        self._early, self._owed = latency, 0
        self._files: dict[str, soundfile.SoundFile] = {}
        form = {"format": "RF64", "subtype": "FLOAT"} if exact else {}
        for signal, path in paths.items():
            channels = tap.channels - REF if signal == "ref" else 1
            try:
                if exact:
                    create_private(path)
                self._files[signal] = soundfile.SoundFile(path, "w", tap.rate, channels, **form)
            except (OSError, soundfile.SoundFileError):
                self._close_files()
                raise AecError(f"Cannot write {path}. Choose a writable folder on a disk with free space.") from None

    def drain(self) -> None:
        if not self._files:
            return
        frames, end = self._tap.since(self._position)
        if lost := end - self._position - len(frames):
            _log.warning("The disk is too slow: %.1f s are missing from the recording.", lost / self._tap.rate)
        self._position = end
        early = min(self._early, len(frames))
        self._early, self._owed = self._early - early, self._owed + early
        for signal, file in self._files.items():
            samples = frames[early if signal == "out" else 0 :, SIGNALS[signal]]
            if not self._exact and file.format == "WAV" and file.frames > MAX_WAV_SAMPLES:
                return self._give_up(f"{file.name} has reached WAV's limit of 4 GB", "Use .flac next time")
            try:
                file.write(samples if self._exact else np.clip(samples, -1, 1))
                update_length(file)
            except WRITE_ERRORS:
                return self._give_up(f"cannot write {file.name}", "Is the disk full? Free some space")

    def close(self) -> None:
        self.drain()
        if "out" in self._files:
            with suppress(*WRITE_ERRORS):
                self._files["out"].write(np.zeros(self._owed, np.float32))
        self._close_files()

    def _give_up(self, cause: str, remedy: str) -> None:
        _log.warning("Recording stopped: %s. %s. The audio goes on.", cause, remedy)
        self._close_files()

    def _close_files(self) -> None:
        while self._files:
            with suppress(OSError, soundfile.SoundFileError):
                self._files.popitem()[1].close()


def save_config(config: Config, path: Path) -> None:
    try:
        create_private(path)
        path.write_text(to_yaml(config), encoding="utf-8")
    except OSError as error:
        _log.warning("Cannot write %s (%s). The audio goes on.", path, error.strerror)


def save_room(room: EchoPath, path: Path) -> None:
    try:
        # Saving keeps these permissions. The file may exist, if devices reconnected at the very start.
        path.touch(PRIVATE)
        Room(room).save(path)
    except OSError as error:
        _log.warning("Cannot write %s (%s). The audio goes on.", path, error.strerror)
    except AecError as error:
        with suppress(OSError):
            path.unlink()  # It is still empty, which a replay would take for damage.
        _log.warning("%s The audio goes on.", error)

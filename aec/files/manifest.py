"""The record, in a folder, of the files there that `aec` named and wrote.

Each line is one JSON object, and lines are only ever added, each before its file appears. So a run that is killed, or
that shares the folder with another, spoils no other line. A line that cannot be read is ignored, and its
file then counts as the user's. Files are known by name and content, so the folder may be moved.
"""

import hashlib
import logging
import os
import threading
from contextlib import suppress
from pathlib import Path
from typing import Literal

import msgspec

NAME = ".aec-record.jsonl"

_appending = threading.Lock()  # On Windows, two appends can overlap.
_log = logging.getLogger(__name__)


class _Entry(msgspec.Struct):
    version: Literal[1]
    name: str
    sha256: str
    recipe: str  # A hash of all that the file was made from. Empty where no run is ever resumed.


def digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def recipes_of(path: Path) -> set[str]:
    """The recipes that are known to give this file, as it is now. There are none unless `aec` wrote it."""
    with suppress(OSError):
        if path.is_file() and not path.is_symlink():
            return _recipes(path, digest(path))
    return set()


def note(path: Path, partial: Path, recipe: str) -> None:
    """Record that `partial` is about to become `path`. A new record is as private as that file."""
    record, sha256 = path.with_name(NAME), digest(partial)
    if recipe in _recipes(path, sha256):
        return
    line = msgspec.json.encode(_Entry(1, _name(path), sha256, recipe))
    mode, no_link = partial.stat().st_mode & 0o666, getattr(os, "O_NOFOLLOW", 0)
    try:
        with _appending, open(record, "ab", opener=lambda name, flags: os.open(name, flags | no_link, mode)) as file:
            file.write(b"\n" + line)  # The line break comes first, to end a line that was cut.
    except OSError as error:
        _log.warning(
            "Warning: %s cannot be written: %s. So no later run will replace %s.", record, error.strerror, path
        )


def _recipes(path: Path, sha256: str) -> set[str]:
    found, wanted = set(), sha256.encode()
    with suppress(OSError), path.with_name(NAME).open("rb") as file:
        for line in (line for line in file if wanted in line):
            with suppress(ValueError, msgspec.DecodeError):
                entry = msgspec.json.decode(line, type=_Entry)
                if (entry.name, entry.sha256) == (_name(path), sha256):
                    found.add(entry.recipe)
    return found


def _name(path: Path) -> str:
    """The file's name as text. A name need not be UTF-8, but JSON must."""
    return os.fsencode(path.name).decode(errors="backslashreplace")

"""Where a finished file goes, and what it may replace there. That depends on who chose its name."""

import os
from collections.abc import Iterator
from pathlib import Path

from aec.errors import AecError
from aec.files import manifest
from aec.files.permissions import PRIVATE


class Destination:
    """A file that the user named. It replaces what has that name."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def check(self) -> None:
        """Refuse, before any work is done, if something is in the way."""

    def take(self, partial: Path) -> None:
        partial.replace(os.path.realpath(self.path))


class NewFile(Destination):
    """It replaces nothing, and gets the first of `names` that is free when it is finished."""

    def __init__(self, names: Iterator[Path]) -> None:
        self._free = (name for name in names if not os.path.lexists(name))
        super().__init__(next(self._free))

    def take(self, partial: Path) -> None:
        while not _move_if_free(partial, self.path):
            self.path = next(self._free)


class OwnFile(Destination):
    """A file that `aec` names. It replaces only what `aec` wrote, and nobody has changed since."""

    def __init__(self, path: Path, remedy: str = "give --out another folder", recipe: str = "") -> None:
        """`recipe` stands for all that the file is made from."""
        super().__init__(path)
        self._remedy, self._recipe = remedy, recipe

    def is_done(self) -> bool:
        return self._recipe in manifest.recipes_of(self.path)

    def check(self) -> None:
        if os.path.lexists(self.path) and not manifest.recipes_of(self.path):
            raise AecError(
                f"{self.path} is in the way, and is kept: it has changed, or aec has no record of writing it, as with "
                f"the outputs of release 0.2.0. Move or delete it, or {self._remedy}."
            )

    def take(self, partial: Path) -> None:
        self.check()
        manifest.note(self.path, partial, self._recipe)
        if not _move_if_free(partial, self.path):
            self.check()  # Again, since noting a large file takes a while.
            partial.replace(self.path)


def destination_of(path: Path | Destination) -> Destination:
    return path if isinstance(path, Destination) else Destination(path)


def _move_if_free(partial: Path, path: Path) -> bool:
    """Move `partial` to `path` unless that name is taken, even by a run at the same moment.

    A hard link would do too, but FAT has none.
    """
    try:
        path.touch(PRIVATE, exist_ok=False)
    except FileExistsError:
        return False
    try:
        partial.replace(path)
    finally:
        if partial.exists():
            path.unlink()
    return True

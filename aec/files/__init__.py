"""Writes files whole or not at all, never over an input, and for no more readers than their source has."""

import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from aec.errors import AecError
from aec.files.destinations import Destination, destination_of
from aec.files.permissions import UMASK_LOCK, first_mode, set_final_mode


def is_same_file(one: Path, other: Path) -> bool:
    try:
        return one.samefile(other)
    except OSError:
        return os.path.realpath(one) == os.path.realpath(other)


def check_target(path: Path, others: Iterable[Path]) -> None:
    """Refuse a place that cannot take a new file, or that holds one of the run's other files."""
    for other in others:
        if is_same_file(path, other):
            raise AecError(f"Writing {path} would overwrite {other}, which this run uses. Choose another name.")
    if os.path.exists(path) and not os.path.isfile(path):
        raise AecError(f"{path} is a folder or a device. Give a file's name.")
    if not os.path.isdir(path.parent):
        raise AecError(f"{path} cannot be written: there is no folder {path.parent}. Create it first.")


def check_ending(path: Path, kind: str, endings: tuple[str, ...]) -> None:
    """Refuse the name of another kind of file, or a link to one, so that a slip cannot turn a recording into a page."""
    target = Path(os.path.realpath(path))
    if path.suffix.lower() not in endings:
        raise AecError(f"{path} is no name for {kind}. End it in {' or '.join(endings)}.")
    if target.suffix.lower() not in endings:
        raise AecError(f"{path} is a link to {target}, which is no name for {kind}. Choose another name.")


def make_folder(path: Path, mode: int = 0o777) -> None:
    try:
        with UMASK_LOCK:
            path.mkdir(mode, parents=True, exist_ok=True)
    except OSError as error:
        raise AecError(f"The folder {path} cannot be made: {error.strerror}. Choose another.") from None


@contextmanager
def no_empty_folders(folders: Iterable[Path]) -> Iterator[None]:
    """Remove again those of these folders, and of their parents, that the block makes and puts nothing in."""
    new = {one for folder in set(folders) for one in (folder, *folder.parents) if not os.path.lexists(one)}
    try:
        yield
    finally:
        for folder in sorted(new, reverse=True):
            with suppress(OSError):
                folder.rmdir()


@contextmanager
def whole_file(path: Path | Destination, source: Path | None = None) -> Iterator[Path]:
    """Give a temporary file, which goes to `path` if all goes well. Only those who may read `source` may read it."""
    destination = destination_of(path)
    destination.check()
    target = Path(os.path.realpath(destination.path))
    partial = target.with_name(f".aec-{secrets.token_hex(6)}.part")
    try:
        partial.touch(first_mode(target, source), exist_ok=False)
        yield partial
        set_final_mode(partial, target, source)
        destination.take(partial)
    except OSError as error:
        raise AecError(
            f"{destination.path} cannot be written: {error.strerror}. Check the folder and its free space."
        ) from None
    finally:
        with suppress(OSError):
            partial.unlink()

"""Writes files whole or not at all, and never over an input."""

import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from aec.errors import AecError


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


def make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise AecError(f"The folder {path} cannot be made: {error.strerror}. Choose another.") from None


@contextmanager
def whole_file(path: Path) -> Iterator[Path]:
    """Give a temporary file, which takes the place of `path` if all goes well."""
    target = Path(os.path.realpath(path))
    partial = target.with_name(f".aec-{secrets.token_hex(6)}.part")
    try:
        partial.touch(exist_ok=False)
        yield partial
        if target.exists():
            partial.chmod(target.stat().st_mode)
        partial.replace(target)
    except OSError as error:
        raise AecError(f"{path} cannot be written: {error.strerror}. Check the folder and its free space.") from None
    finally:
        with suppress(OSError):
            partial.unlink()

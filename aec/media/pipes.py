"""Standard input, standard output and other pipes. A recording is read several times, so each goes by a file."""

import os
import shutil
import stat
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from aec.errors import AecError
from aec.files.permissions import PRIVATE, allowed_by
from aec.media.read.track import Location

STANDARD = "-"


@contextmanager
def scratch_folder() -> Iterator[Path]:
    with ExitStack() as stack:
        try:
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="aec-"))
        except OSError as error:
            raise no_scratch_space(error) from None
        yield Path(folder)


def no_scratch_space(error: OSError) -> AecError:
    return AecError(f"A temporary file cannot be written: {error.strerror}. Set TMPDIR to a folder with free space.")


@contextmanager
def as_file(name: str) -> Iterator[Location]:
    """Give the input as a file, copying a pipe to one. `name` is as typed, since a Path makes ./- and - the same."""
    if name != STANDARD and not _is_pipe(name):
        yield Location(Path(name), str(Path(name)))
        return
    if name == STANDARD and (not sys.stdin or sys.stdin.isatty()):
        raise AecError("- reads standard input, but nothing is piped in. Pipe a recording in, or give a file's name.")
    with scratch_folder() as folder:
        copy = folder / "input"
        try:
            with ExitStack() as files:
                pipe = sys.stdin.buffer if name == STANDARD else files.enter_context(open(name, "rb"))
                copy.touch(PRIVATE)
                with suppress(OSError):  # The outputs take their permissions from the copy.
                    copy.chmod(allowed_by(pipe.fileno(), copy))
                shutil.copyfileobj(pipe, files.enter_context(copy.open("wb")))
        except OSError as error:
            raise no_scratch_space(error) from None
        yield Location(copy, "standard input" if name == STANDARD else name)


def _is_pipe(name: str) -> bool:
    with suppress(OSError):
        return stat.S_ISFIFO(os.stat(name).st_mode)
    return False


@contextmanager
def standard_output(suffix: str) -> Iterator[Path]:
    """Give a file to write. It is sent once it is whole, so that its header is true."""
    if not sys.stdout or sys.stdout.isatty():
        raise AecError("- writes the sound to standard output, which is a terminal. Pipe it on, or give --out FILE.")
    with scratch_folder() as folder:
        yield (path := folder / f"output{suffix}")
        try:
            with path.open("rb") as file:
                shutil.copyfileobj(file, sys.stdout.buffer)
            sys.stdout.flush()
        except OSError as error:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Python flushes it again at exit.
            raise AecError(
                f"Standard output did not take all of the sound: {error.strerror}. Check its reader."
            ) from None

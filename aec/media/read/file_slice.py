"""A stretch of a file, as a file of its own. It has no name, so that a decoder goes by the content alone."""

import io
import os
from pathlib import Path


def descriptor(path: Path) -> int:
    return os.open(path, os.O_RDONLY | getattr(os, "O_BINARY", 0))


class FileSlice(io.FileIO):
    def __init__(self, path: Path, start: int, end: int | None = None) -> None:
        super().__init__(descriptor(path))
        self._start, self._end = start, super().seek(0, os.SEEK_END) if end is None else end
        self.seek(0)

    def seek(self, position: int, whence: int = os.SEEK_SET) -> int:
        origin = {os.SEEK_SET: self._start, os.SEEK_CUR: super().tell(), os.SEEK_END: self._end}[whence]
        try:
            return super().seek(max(origin + position, self._start)) - self._start
        except (OSError, OverflowError):  # A damaged index asked for it. A decoder's callback must not raise.
            return -1

    def tell(self) -> int:
        return super().tell() - self._start

    def read(self, size: int | None = -1) -> bytes:
        left = max(self._end - super().tell(), 0)
        return super().read(left if size is None or size < 0 else min(size, left))

"""Keeps a long run of numbers in a temporary file, so that memory does not grow with a recording's length."""

import io
import tempfile
import weakref
from typing import IO

import numpy as np
from numpy.typing import NDArray

from aec.media.streams import Block


class Spool:
    """Rows of numbers that are written once and read from anywhere. Zeros surround them."""

    def __init__(self, width: int, kind: type, in_memory: bool) -> None:
        self._width, self._kind, self.length = width, np.dtype(kind), 0
        self._file: IO[bytes] = io.BytesIO() if in_memory else tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def append(self, rows: NDArray[np.floating]) -> None:
        self._file.write(rows.astype(self._kind).tobytes())
        self._file.flush()
        self.length += len(rows)

    def read(self, start: int, count: int) -> Block:
        out = np.zeros((count, self._width), np.float32)
        first, last, size = max(start, 0), min(start + count, self.length), self._width * self._kind.itemsize
        if first < last:
            self._file.seek(first * size)
            rows = np.frombuffer(self._file.read((last - first) * size), self._kind)
            out[first - start : last - start] = rows.reshape(-1, self._width)
        return out

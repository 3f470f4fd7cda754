"""Reads 16-bit PCM from chunks of bytes, which a network may cut anywhere."""

from typing import Any, TypeGuard

import numpy as np
from numpy.typing import ArrayLike, NDArray

from aec.common.audio import INT16, as_array

Pcm = bytes | bytearray


def is_pcm(audio: object) -> TypeGuard[Pcm]:
    """Whether it is bytes of PCM. A memoryview with a sample type counts as an array."""
    return isinstance(audio, Pcm) or (isinstance(audio, memoryview) and audio.format in ("B", "b", "c"))


class PcmReader:
    """Keeps the bytes that end a chunk inside a sample, for the next. Arrays pass as they are."""

    def __init__(self, channels: int) -> None:
        self._channels, self._frame_bytes, self._rest = channels, channels * INT16.itemsize, b""

    def peek(self, audio: ArrayLike, name: str) -> NDArray[Any]:
        """The whole samples, as (n,) or (n, channels). Nothing changes until `consume`, so a refusal loses none."""
        if not is_pcm(audio):
            return as_array(audio, name)
        data = self._rest + bytes(audio)
        samples = np.frombuffer(data, INT16, len(data) // self._frame_bytes * self._channels)
        return samples if self._channels == 1 else samples.reshape(-1, self._channels)

    def consume(self, audio: ArrayLike, count: int) -> None:
        if is_pcm(audio):
            self._rest = (self._rest + bytes(audio))[count * self._frame_bytes :]

    def is_cut(self, audio: ArrayLike) -> bool:
        """Whether this chunk begins or ends inside a sample."""
        return is_pcm(audio) and bool(self._rest or len(audio) % self._frame_bytes)

    def clear(self) -> None:
        self._rest = b""

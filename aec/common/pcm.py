"""Reads 16-bit PCM, μ-law or A-law from chunks of bytes, which a network may cut anywhere."""

from typing import Any, TypeGuard

import numpy as np
from numpy.typing import ArrayLike, NDArray

from aec.common import g711
from aec.common.audio import INT16, as_array
from aec.errors import AecError

Pcm = bytes | bytearray
ENCODINGS = ("pcm16", "mulaw", "alaw")


def check_encoding(encoding: Any) -> str:
    if not isinstance(encoding, str) or encoding not in ENCODINGS:
        raise AecError(
            f'encoding is {encoding!r}, but must be "pcm16", "mulaw" (also called PCMU or u-law) or "alaw" (PCMA). '
            "Decode anything else to one of them."
        )
    return encoding


def sample_bytes(encoding: str) -> int:
    return INT16.itemsize if encoding == "pcm16" else 1


def decode(data: bytes, encoding: str) -> NDArray[np.int16]:
    return np.frombuffer(data, INT16) if encoding == "pcm16" else g711.levels(encoding)[np.frombuffer(data, np.uint8)]


def encode(samples: NDArray[np.int16], encoding: str) -> bytes:
    return samples.tobytes() if encoding == "pcm16" else g711.encode(samples, encoding)


def is_pcm(audio: object) -> TypeGuard[Pcm]:
    """Whether it is bytes of PCM. A memoryview with a sample type counts as an array."""
    return isinstance(audio, Pcm) or (isinstance(audio, memoryview) and audio.format in ("B", "b", "c"))


class PcmReader:
    """Keeps the bytes that end a chunk inside a sample, for the next. Arrays pass as they are."""

    def __init__(self, channels: int, encoding: str = "pcm16") -> None:
        self._channels, self._encoding = channels, encoding
        self._frame_bytes, self._rest = channels * sample_bytes(encoding), b""

    def peek(self, audio: ArrayLike, name: str) -> NDArray[Any]:
        """The whole samples, as (n,) or (n, channels). Nothing changes until `consume`, so a refusal loses none."""
        if not is_pcm(audio):
            return as_array(audio, name)
        data = self._rest + bytes(audio)
        samples = decode(data[: len(data) - len(data) % self._frame_bytes], self._encoding)
        return samples if self._channels == 1 else samples.reshape(-1, self._channels)

    def consume(self, audio: ArrayLike, count: int) -> None:
        if is_pcm(audio):
            self._rest = (self._rest + bytes(audio))[count * self._frame_bytes :]

    def is_cut(self, audio: ArrayLike) -> bool:
        """Whether this chunk begins or ends inside a sample."""
        return is_pcm(audio) and bool(self._rest or len(audio) % self._frame_bytes)

    def clear(self) -> None:
        self._rest = b""

"""Notices bytes that are plainly not in the stated encoding.

Sound can be described in fewer bits than it is stored in. Read in the wrong encoding it becomes noise, which cannot. So
the bytes are read in every encoding, and one that describes them in far fewer bits is the true one.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from aec.common import g711
from aec.common.pcm import ENCODINGS, decode, sample_bytes

CHECKED_BYTES = 8000  # A second of a telephone's sound.
FRAME_BYTES = 160  # Each frame is described at a level of its own.
PRE_EMPHASIS = 0.9
CLEARLY_FEWER_BITS = 0.7  # For each byte.
NOISE_BITS = 7.9  # Bytes that no encoding describes in fewer, and that read as loud noise, are something else.
# Noise is loud from this mean size on. Its median frequency has this share of the mean power, where a tone has none.
NOISE_LEVEL, NOISE_FLATNESS_SHARE = 6000, 0.1
NAMES = {"pcm16": "16-bit PCM", "mulaw": "μ-law", "alaw": "A-law"}


class EncodingCheck:
    """Watches one stream. `problem` stays as it is through sound that tells nothing, such as silence."""

    def __init__(self, name: str, encoding: str, rate: int) -> None:
        self.problem: str | None = None
        self._name, self._encoding = name, encoding
        self._data, self._unchecked = b"", 0
        self._pause_bytes = 2 * (
            rate * sample_bytes(encoding) // 2
        )  # A second goes unchecked after each check, to save time.

    def add(self, chunk: bytes) -> None:
        start = 0
        while start < len(chunk):
            skipped = min(self._unchecked, len(chunk) - start)
            taken = chunk[start + skipped : start + skipped + CHECKED_BYTES - len(self._data)]
            start, self._unchecked, self._data = (
                start + skipped + len(taken),
                self._unchecked - skipped,
                self._data + taken,
            )
            if len(self._data) == CHECKED_BYTES:
                self._check(self._data)
                self._data, self._unchecked = b"", self._pause_bytes

    def restart(self) -> None:
        """The next chunk begins with a whole sample."""
        self._data, self._unchecked = b"", 0

    def _check(self, data: bytes) -> None:
        bits = {encoding: _bits_a_byte(data, encoding) for encoding in ENCODINGS}
        stated, rival = self._encoding, min((one for one in bits if one != self._encoding), key=bits.__getitem__)
        opening = f"The bytes of {self._name} do not seem to be {NAMES[stated]}"
        if bits[rival] < min(bits[stated] - CLEARLY_FEWER_BITS, NOISE_BITS):
            self.problem = f'{opening}, but {NAMES[rival]}. Set encoding="{rival}", or give {self._name} as an array.'
        elif min(bits.values()) > NOISE_BITS and _is_loud_noise(decode(data, stated)):
            self.problem = (
                f"{opening}: read as that, they are loud noise. They may be floats, big-endian, Base64 or compressed. "
                "Decode them first."
            )
        elif bits[stated] < bits[rival] - CLEARLY_FEWER_BITS:
            self.problem = None


def _is_loud_noise(samples: NDArray[np.int16]) -> bool:
    powers = np.abs(np.fft.rfft(samples)) ** 2
    return bool(
        np.abs(samples, dtype=float).mean() > NOISE_LEVEL and np.median(powers) > NOISE_FLATNESS_SHARE * powers.mean()
    )


def _bits_a_byte(data: bytes, encoding: str) -> float:
    """What it takes to describe the samples, or else their changes, by a Laplace distribution for each frame."""
    samples = decode(data, encoding).astype(float).reshape(len(data) // FRAME_BYTES, -1)
    sizes = np.minimum(
        np.abs(samples).mean(axis=1), np.abs(samples[:, 1:] - PRE_EMPHASIS * samples[:, :-1]).mean(axis=1)
    )
    step_bits = 0 if encoding == "pcm16" else _step_bits(encoding)[np.frombuffer(data, np.uint8)].reshape(samples.shape)
    bits = np.maximum(np.log2(2 * np.e * sizes + 1)[:, None] - step_bits, 0)
    return float(bits.mean() / sample_bytes(encoding))


@cache
def _step_bits(law: str) -> NDArray[np.float64]:
    """The logarithm of the distance between each code's level and its neighbour's in the same segment."""
    levels = g711.levels(law).astype(float)
    return np.log2(np.abs(levels - levels[np.arange(256) ^ 1]))

"""The telephone's two 8-bit codes, μ-law and A-law (ITU-T G.711)."""

from functools import cache

import numpy as np
from numpy.typing import NDArray


@cache
def levels(law: str) -> NDArray[np.int16]:
    """The 16-bit sample that each of the 256 codes of "mulaw" or "alaw" stands for.

    A code has a sign, one of 8 segments that each double the last, and one of 16 steps within it.
    """
    codes = np.arange(256) ^ (0xFF if law == "mulaw" else 0xD5)
    segment, step = codes >> 4 & 7, codes & 15
    if law == "mulaw":
        sizes = ((8 * step + 132) << segment) - 132
    else:
        sizes = (16 * step + 8 + 256 * (segment > 0)) << np.maximum(segment - 1, 0)
    return np.where(codes & 0x80, -sizes, sizes).astype(np.int16)


def encode(samples: NDArray[np.int16], law: str) -> bytes:
    return _nearest_codes(law)[samples.view(np.uint16)].tobytes()


@cache
def _nearest_codes(law: str) -> NDArray[np.uint8]:
    """The code for each 16-bit sample, by that sample's bits. Of two that are equally near, it is the positive one."""
    order = np.argsort(levels(law), kind="stable")
    rising = levels(law)[order].astype(int)
    samples = np.arange(2**16, dtype=np.uint16).view(np.int16)
    return order[np.searchsorted((rising[1:] + rising[:-1]) / 2, samples, side="right")].astype(np.uint8)

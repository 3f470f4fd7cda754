"""Turns cleaned blocks into a file's own kind of samples, so that a sample that was not changed stays exact."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aec.media.read.audio_file import AudioFile
from aec.media.streams import Block, finite

Samples = NDArray[np.floating[Any]]  # A block, in doubles where the input needs them.
BITS = {"PCM_U8": 8, "PCM_S8": 8, "PCM_16": 16, "PCM_24": 24, "PCM_32": 32, "ULAW": 16, "ALAW": 16}
WIDE = ("PCM_32", "FLOAT", "DOUBLE")  # A float32 block has too few digits for these formats, or limits their range.


def stored(samples: Samples, subtype: str) -> NDArray[Any]:
    """The samples in a type that libsndfile and FFmpeg store as it is. Their own scaling and rounding are inexact.

    Integers fill an int16 or an int32 from the top, and clip. For a lossy codec, floats are clipped.
    """
    if subtype == "DOUBLE":
        return samples.astype(np.float64)
    if subtype not in BITS:
        return (samples if subtype == "FLOAT" else np.clip(samples, -1, 1)).astype(np.float32)
    bits = BITS[subtype]
    full, width = 2 ** (bits - 1), 16 if bits <= 16 else 32
    steps = np.clip(np.rint(np.clip(samples, -1, 1).astype(np.float64) * full), -full, full - 1)
    return (steps * 2 ** (width - bits)).astype(f"int{width}")


@contextmanager
def with_originals(write: Callable[[Samples], None], template: AudioFile) -> Iterator[Callable[[Block], None]]:
    """Wrap `write`, so that it gets the input's exact sample wherever the cleaning changed nothing."""
    if template.subtype not in WIDE:
        yield write
        return
    held = np.zeros((0, template.channels))

    def write_restored(block: Block) -> None:
        nonlocal held
        while len(held) < len(block):
            held = np.concatenate([held, next(originals, block[len(held) :])])
        original, held = held[: len(block)], held[len(block) :]
        if len(block):
            with np.errstate(over="ignore"):
                is_same = (block == finite(original.astype(np.float32))) & np.isfinite(original)
            write(np.where(is_same, original, block))

    with closing(template.originals()) as originals:
        yield write_restored

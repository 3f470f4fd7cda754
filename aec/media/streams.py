"""Audio as a stream of (n, channels) float32 blocks, so that memory does not grow with length."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import soxr
from numpy.typing import NDArray

from aec.dsp.engine import LARGEST_SAMPLE

Block = NDArray[np.float32]
MAX_RECORDING_RATE = 192000
MAX_CHANNELS = 64  # An array with more is taken to have its channels first, and is refused.
BLOCK_FRAMES = 1 << 15


class Source(Protocol):
    """A recording that can be read from its start any number of times."""

    @property
    def rate(self) -> int: ...
    @property
    def channels(self) -> int: ...
    @property
    def frames(self) -> int: ...
    @property
    def layout(self) -> tuple[str, ...]: ...
    def blocks(self) -> Iterator[Block]: ...


@dataclass(frozen=True)
class ArraySource:
    samples: Block
    rate: int
    layout: tuple[str, ...] = ()

    @property
    def channels(self) -> int:
        return int(self.samples.shape[1])

    @property
    def frames(self) -> int:
        return len(self.samples)

    def blocks(self) -> Iterator[Block]:
        for start in range(0, self.frames, BLOCK_FRAMES):
            yield finite(self.samples[start : start + BLOCK_FRAMES])


def finite(block: Block) -> Block:
    """Silence NaN and infinity and limit huge samples, as the engine does, before a resampler can spread them."""
    if np.abs(block).max() <= LARGEST_SAMPLE:
        return block
    return np.clip(np.nan_to_num(block, nan=0.0, posinf=0.0, neginf=0.0), -LARGEST_SAMPLE, LARGEST_SAMPLE)


def mixed(blocks: Iterable[Block], channels: int) -> Iterator[Block]:
    """At most `channels` channels. The mix is unequal, so that opposite ones do not cancel."""
    for block in blocks:
        if block.shape[1] <= channels:
            yield block
        else:
            source = np.arange(block.shape[1])[:, None]
            weights = (source % channels == np.arange(channels)) / (1 + 0.5 * (source // channels))
            yield block @ weights.astype(np.float32)


def resampled(blocks: Iterable[Block], rate: int, new_rate: int) -> Iterator[Block]:
    """The same sound at `new_rate`, with no delay."""
    if rate == new_rate:
        yield from blocks
        return
    stream = None
    for block in blocks:
        stream = stream or soxr.ResampleStream(rate, new_rate, block.shape[1])
        yield stream.resample_chunk(np.ascontiguousarray(block))
    if stream:
        yield stream.resample_chunk(np.ascontiguousarray(block[:0]), last=True)


class StreamReader:
    """Reads a stream by position. Silence surrounds it, and a read may go back by `history` frames."""

    def __init__(self, blocks: Iterable[Block], channels: int, history: int = 0) -> None:
        self._blocks, self._channels, self._history = iter(blocks), channels, history
        self._held: deque[tuple[int, Block]] = deque()
        self._end = 0

    @property
    def oldest(self) -> int:
        """The first position that can still be read."""
        return self._held[0][0] if self._held else 0

    def read(self, start: int, count: int) -> Block:
        while self._end < start + count and (block := next(self._blocks, None)) is not None:
            self._held.append((self._end, block))
            self._end += len(block)
            while len(self._held) > 1 and self._held[1][0] <= start - self._history:
                self._held.popleft()
        out = np.zeros((count, self._channels), np.float32)
        for position, block in self._held:
            first, last = max(position, start), min(position + len(block), start + count)
            if first < last:
                out[first - start : last - start] = block[first - position : last - position]
        return out

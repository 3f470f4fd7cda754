"""Turns a stream of sound into short-time spectra and back, with no delay.

Frames overlap by half, under a sine window. Frame n is centred on the sample n * size / 2.
"""

from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from aec.media.streams import Block

Spectra = NDArray[np.complex64]  # (channels, frames, bins)


def frame_size(seconds: float, rate: int) -> int:
    """The power of two that lasts this long, or down to half as long."""
    return 1 << (round(seconds * rate).bit_length() - 1)


def _window(size: int) -> Block:
    return np.sin(np.pi * (np.arange(size, dtype=np.float32) + 0.5) / size)


class Analyser:
    def __init__(self, size: int, channels: int) -> None:
        self._window, self._waiting = _window(size), np.zeros((channels, size // 2), np.float32)

    def push(self, block: Block) -> Spectra:
        """Return the frames that this block completes, which may be none."""
        size, waiting = len(self._window), np.concatenate([self._waiting, block.T], axis=1)
        count = max(waiting.shape[1] // (size // 2) - 1, 0)
        self._waiting = waiting[:, count * size // 2 :]
        if not count:
            return np.zeros((len(waiting), 0, size // 2 + 1), np.complex64)
        frames = sliding_window_view(waiting, size, axis=1)[:, :: size // 2] * self._window
        return np.fft.rfft(frames).astype(np.complex64, copy=False)


class Synthesizer:
    def __init__(self, size: int) -> None:
        self._window = _window(size)
        self._overlap: Block | None = None

    def push(self, spectra: Spectra) -> Block:
        """Return the samples that these frames complete. There must be at least one frame."""
        hop, is_first = len(self._window) // 2, self._overlap is None
        frames = (np.fft.irfft(spectra) * self._window).astype(np.float32, copy=False)
        before = 0 * frames[:, :1] if self._overlap is None else self._overlap
        tails, self._overlap = np.concatenate([before, frames[:, :-1]], axis=1)[..., hop:], frames[:, -1:]
        return (frames[..., :hop] + tails).reshape(len(frames), -1)[:, hop * is_first :].T


def analysed(blocks: Iterable[Block], size: int, channels: int) -> Iterator[Spectra]:
    """The stream's spectra. Silence is added at its end, so that the frames cover all of it."""
    analyser = Analyser(size, channels)
    for block in chain(blocks, [np.zeros((size, channels), np.float32)]):
        if (spectra := analyser.push(block)).size:
            yield spectra


def power_of(spectra: Spectra) -> Block:
    return spectra.real**2 + spectra.imag**2

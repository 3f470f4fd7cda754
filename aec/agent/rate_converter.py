"""Converts the queue's audio to the microphone's rate."""

import math
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from aec.dsp.common.resampling import kaiser_window, windowed_sinc

HALF_WIDTH = 24  # The filter's half width, in samples at the lower rate: 1 ms of delay at 24 kHz.
CUTOFF = 0.95  # Of the lower rate's Nyquist frequency.
KAISER_BETA = 7.0  # 70 dB of stopband.


class RateConverter:
    """A polyphase resampler, by overlap-add, with a short and constant delay.

    soxr's streams hold back tens of milliseconds, which would put the reference behind its echo.
    """

    def __init__(self, rate: int, new_rate: int) -> None:
        common = math.gcd(rate, new_rate)
        self.rate, self._up, self._down, self._taken = rate, new_rate // common, rate // common, 0

    def convert(self, samples: NDArray[np.float32]) -> tuple[NDArray[np.float32], int]:
        """Convert (n, channels) `samples`.

        Return the result, and the place in it at which the next result is to be added.
        """
        if self._up == self._down:
            return samples, len(samples)
        phases, taken = _phases(self._up, self._down), self._taken
        width, self._taken = phases.shape[1], (taken + len(samples)) % self._down
        first, following, end = (
            -(-(taken + count) * self._up // self._down) for count in (0, len(samples), len(samples) + width - 1)
        )
        newest, phase = np.divmod(np.arange(first, end) * self._down, self._up)
        padded = np.zeros((samples.shape[1], len(samples) + 2 * (width - 1)), np.float32)
        padded[:, width - 1 :][:, : len(samples)] = samples.T
        windows = sliding_window_view(padded, width, axis=1)[:, newest - taken]
        return np.einsum("cnk,nk->nc", windows, phases[phase]), following - first


@lru_cache(maxsize=8)
def _phases(up: int, down: int) -> NDArray[np.float32]:
    spacing = max(up, down)
    width = math.ceil(2 * HALF_WIDTH * spacing / up)
    size = width * up
    lowpass = windowed_sinc(np.arange(size) - size // 2, size / 2, CUTOFF / spacing, kaiser_window(KAISER_BETA))
    return np.ascontiguousarray((lowpass * up / lowpass.sum()).reshape(width, up).T[:, ::-1], np.float32)

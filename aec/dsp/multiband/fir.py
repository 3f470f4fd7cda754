"""The full-band taps w, and the echo estimate that they give.

Taps are stored oldest first, a channel after another, so that every loop runs forward.
"""

import numpy as np

from aec.dsp.common.ring import Ring, since
from aec.native import Samples, State, inlined, kernel
from aec.native.lanes import LANES, Lanes, load, middle, splat, whole_vectors

_HALF = LANES // 2


class Fir(State):
    taps: Samples
    length: int  # M, for one channel.
    width: int  # M, padded with old taps that stay zero.
    channels: int

    def __init__(self, length: int, channels: int) -> None:
        self.length, self.width, self.channels = length, whole_vectors(length, 4), channels
        self.taps = np.zeros(channels * self.width, np.float32)

    def stored(self, path: np.ndarray) -> Samples:
        """Lay out a (channels, M) array, tap 0 first, as the taps are."""
        return np.pad(path, ((0, 0), (0, self.width - self.length)))[:, ::-1].astype(np.float32).ravel()

    def path(self) -> Samples:
        """A copy of the taps, (channels, M), tap 0 first."""
        return self.taps.reshape(self.channels, -1)[:, ::-1][:, : self.length].copy()


@kernel
def peak_tap(f: Fir) -> int:
    """The number of the tap that is largest over all channels."""
    peak, largest = 0, 0.0
    for tap in range(f.length):
        size = 0.0
        for channel in range(f.channels):
            size += abs(f.taps[(channel + 1) * f.width - 1 - tap])
        if size > largest:
            peak, largest = tap, size
    return peak


@inlined
def estimate_echo(f: Fir, twin: Fir, paired: bool, ref: Ring, time: int) -> tuple[Lanes, Lanes]:
    """The full-band filter y(n) = u(n)' w, for the vector of n from `time` on. If `paired`, also a `twin`'s.

    Loads that straddle cache lines cost the most. So each serves two taps half a vector apart, in both
    filters. A lone filter takes two neighbouring taps at a time instead, to keep as many sums going.
    """
    width, apart = f.width, 0 if paired else 1
    own = other = splat(0), splat(0)
    for channel in range(f.channels):
        u, start = since(ref, channel, time + 1 - width), channel * width
        taps, other_taps = f.taps[start:], twin.taps[start:] if paired else f.taps[start + 1 :]
        for first in range(0, _HALF, 1 + apart):
            x, y = load(u, first), load(u, first + apart)
            for m in range(first, width, LANES):
                next_x, next_y = load(u, m + LANES), load(u, m + LANES + apart)
                own = own[0] + taps[m] * x, own[1] + taps[m + _HALF] * middle(x, next_x)
                other = other[0] + other_taps[m] * y, other[1] + other_taps[m + _HALF] * middle(y, next_y)
                x, y = next_x, next_y
    estimate, second = own[0] + own[1], other[0] + other[1]
    return (estimate, second) if paired else (estimate + second, splat(0))

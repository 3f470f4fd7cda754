"""The full-band taps w, and the echo estimate that they give.

Taps are stored oldest first, a channel after another, so that every loop runs forward.
"""

import numpy as np

from aec.dsp.common.ring import Ring, since
from aec.dsp.multiband.sums import add_scaled, four_zeros, load_four, put_totals
from aec.native import Samples, State, kernel
from aec.native.lanes import LANES, load, shift_in_four, splat, whole_vectors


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
def estimate_echo(f: Fir, ref: Ring, start: int, end: int, echo: Samples) -> None:
    """The full-band filter: y(n) = u(n)' w for n from `start` to `end`, into echo[n % LANES].

    Loads that straddle cache lines cost the most. So a pass loads the reference at four offsets
    only, and gets the next four outputs by shifting the taps instead.
    """
    width = f.width
    for time in range(start & -8, end, 8):
        first = second = four_zeros()
        for channel in range(f.channels):
            u, taps, previous = since(ref, channel, time + 1 - width), f.taps[channel * width :], splat(0)
            for m in range(0, width, LANES):
                w, samples = load(taps, m), load_four(u, m, 1)
                first, second = add_scaled(first, w, samples), add_scaled(second, shift_in_four(previous, w), samples)
                previous = w
            second = add_scaled(second, shift_in_four(previous, splat(0)), load_four(u, width, 1))
        put_totals(first, echo[time % LANES :])
        put_totals(second, echo[time % LANES + 4 :])

"""Delays the reference by any fraction of a sample, so that it can follow a drifting clock."""

from functools import cache

import numpy as np

from aec.dsp.common.resampling import kaiser_window, windowed_sinc, with_unit_gain
from aec.dsp.common.ring import Ring, put, since
from aec.native import Samples, State, kernel, shared
from aec.native.lanes import LANES, load, splat, store

LEAD_S = 0.006  # The reference is kept this far ahead of the echo's peak, for the loudspeaker's own ringing.
HALF_WIDTH = 16  # Samples each side of the read point. With less delay to spare, a narrower kernel serves.
PHASES = 64  # Between these the kernel is interpolated, with an error under -70 dB.
KAISER_BETA = 6.0  # A stopband of 63 dB. A narrow kernel gets a smaller beta, to keep its treble.
_WIDTH = 2 * HALF_WIDTH


@cache
def interpolation_kernels() -> Samples:
    """Windowed sincs, indexed [half width - 1, phase, tap], oldest tap first."""
    half = np.arange(1, HALF_WIDTH + 1)[:, None, None]
    distance = np.arange(_WIDTH) - HALF_WIDTH + np.linspace(0, 1, PHASES + 1)[:, None]
    return shared(with_unit_gain(windowed_sinc(distance, half, 1.0, kaiser_window(np.minimum(half, KAISER_BETA)))))


class DelayLine(State):
    delay: float  # In samples.
    slope: float  # The change of `delay` at each sample.
    longest: float
    kernels: Samples
    current: Samples

    def __init__(self, delay: int, longest: int) -> None:
        self.delay, self.longest = delay, longest
        self.kernels, self.current = interpolation_kernels(), np.zeros(_WIDTH, np.float32)


@kernel
def follow_slope(line: DelayLine, samples: int) -> None:
    """Move the delay along its slope. Called once a vector, so that lanes share one kernel."""
    line.delay = min(max(line.delay + line.slope * samples, 0.0), line.longest)


@kernel
def read(line: DelayLine, ref: Ring, aligned: Ring, channels: int, time: int) -> None:
    """Write the vector of the delayed reference that starts at `time`."""
    whole = int(line.delay)
    phase = (line.delay - whole) * PHASES
    if phase == 0:
        for channel in range(channels):
            put(aligned, channel, time, load(since(ref, channel, time - whole), 0))
        return
    half = min(whole + 1, HALF_WIDTH)
    table = line.kernels[((half - 1) * (PHASES + 1) + int(phase)) * _WIDTH :]
    for i in range(0, _WIDTH, LANES):
        before = load(table, i)
        store(line.current, i, before + (phase - int(phase)) * (load(table, _WIDTH + i) - before))
    for channel in range(channels):
        samples = since(ref, channel, time - whole - HALF_WIDTH)
        even = odd = splat(0)
        for i in range(HALF_WIDTH - half, HALF_WIDTH + half, 2):
            even += line.current[i] * load(samples, i)
            odd += line.current[i + 1] * load(samples, i + 1)
        put(aligned, channel, time, even + odd)

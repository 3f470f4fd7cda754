"""Lets the canceller run at 16 kHz inside a call at a higher rate, since its cost grows with the rate.

The band under 8 kHz is resampled down, cleaned and resampled up. What the microphone holds above
it is added back, times one gain. Where nothing was removed, the two parts sum to the microphone.
"""

import math
from functools import cache

import numpy as np

from aec.dsp.common.resampling import kaiser_window, windowed_sinc, with_unit_gain
from aec.dsp.common.ring import Ring, since, write
from aec.dsp.common.vectors import dot
from aec.native import Samples, State, kernel, shared
from aec.native.lanes import whole_vectors

LATENCY_S = 0.012  # In all: the suppressor's, and 1 ms for each resampling.
HALF_WIDTH = 16  # Of the upward filter, in low-rate samples.
CUTOFF = 0.95  # Of the low rate's Nyquist frequency.
KAISER_BETA = 5.5  # 58 dB. Within 1 ms each side, that takes 1.7 kHz to roll off.
MAX_PHASES = 512  # Enough to be exact for every common rate, and within -64 dB for the rest.
MIC, CLEAN, TREBLE_GAIN = range(3)  # The rows of `low`.


@cache
def _kernels(cutoff: float, phases: int, delay: float) -> Samples:
    """Low-pass kernels, [phase, tap], oldest tap first, that reach `delay` samples each way."""
    width = whole_vectors(math.ceil(2 * delay))
    distance = np.arange(width)[::-1] + np.arange(phases)[:, None] / phases - delay
    inside = np.abs(distance) < delay  # A row may have room for only one of its two ends, so it takes neither.
    return shared(with_unit_gain(inside * windowed_sinc(distance, delay, cutoff, kaiser_window(KAISER_BETA))))


class Resampler(State):
    """Output m lies at input time m * step / ticks, which is `newest` + `tick` / `ticks`."""

    step: int
    ticks: int
    newest: int
    tick: int
    phases_a_tick: float
    width: int
    kernels: Samples

    def __init__(self, source_rate: int, target_rate: int, delay: float) -> None:
        common = math.gcd(source_rate, target_rate)
        self.step, self.ticks = source_rate // common, target_rate // common
        phases = min(self.ticks, MAX_PHASES)
        self.phases_a_tick = phases / self.ticks
        self.kernels = _kernels(CUTOFF * min(target_rate / source_rate, 1), phases, delay)
        self.width = self.kernels.size // phases


class BandSplit(State):
    latency: int
    inner_latency: int
    rows: int
    now: int  # At the call's own rate,
    low_now: int  # and at the low one.
    down: Resampler
    up: Resampler
    high: Ring  # The microphone, then the reference's channels.
    low: Ring

    def __init__(self, rate: int, low_rate: int, channels: int, inner_latency: int, chunk: int) -> None:
        self.latency, self.inner_latency = int(LATENCY_S * rate), inner_latency
        self.rows = 1 + channels
        self.down = Resampler(rate, low_rate, self.latency - (inner_latency + HALF_WIDTH) * rate / low_rate)
        self.up = Resampler(low_rate, rate, HALF_WIDTH)
        self.high = Ring(self.latency + chunk, rows=self.rows)
        self.low = Ring(inner_latency + 2 * HALF_WIDTH + chunk, rows=3)


@kernel
def split_down(split: BandSplit, signals: Samples, stride: int, count: int) -> int:
    """Resample `count` samples of each signal, in place, and return the new count. A row starts every `stride`."""
    for row in range(split.rows):
        write(split.high, row, split.now, signals[row * stride :], count)
    split.now += count
    down, count = split.down, 0
    while down.newest < split.now:
        taps = _taps(down)
        for row in range(split.rows):
            signals[row * stride + count] = dot(taps, since(split.high, row, down.newest + 1 - down.width))
        _advance(down)
        count += 1
    return count


@kernel
def merge_up(
    split: BandSplit, low_mic: Samples, clean: Samples, treble_gains: Samples, count: int, out: Samples
) -> None:
    """Take `count` samples of each signal at the low rate, and give the newest `out.size` samples of the call."""
    for row, samples in ((MIC, low_mic), (CLEAN, clean), (TREBLE_GAIN, treble_gains)):
        write(split.low, row, split.low_now, samples, count)
    split.low_now += count
    up = split.up
    mic = since(split.high, 0, split.now - out.size - split.latency)
    for n in range(out.size):
        taps, start = _taps(up), up.newest + 1 - up.width
        treble = mic[n] - dot(taps, since(split.low, MIC, start - split.inner_latency))
        gain = since(split.low, TREBLE_GAIN, up.newest - HALF_WIDTH)[0]
        out[n] = dot(taps, since(split.low, CLEAN, start)) + gain * treble
        _advance(up)


@kernel
def _taps(resampler: Resampler) -> Samples:
    return resampler.kernels[int(resampler.tick * resampler.phases_a_tick) * resampler.width :][: resampler.width]


@kernel
def _advance(resampler: Resampler) -> None:
    resampler.tick += resampler.step
    while resampler.tick >= resampler.ticks:
        resampler.tick -= resampler.ticks
        resampler.newest += 1

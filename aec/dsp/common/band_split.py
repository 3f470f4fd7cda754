"""Lets the canceller run at 16 kHz inside a call at a higher rate, since its cost grows with the rate.

The band under 8 kHz is resampled down, cleaned and resampled up. What the microphone holds above
it is added back, with a gain for each band of this treble. Where nothing was removed, the parts
sum to the microphone.
"""

import math
from functools import cache

import numpy as np

from aec.dsp.common.resampling import kaiser_window, windowed_sinc, with_unit_gain
from aec.dsp.common.ring import Ring, since, write
from aec.dsp.common.treble_noise import TrebleNoise, make_noise
from aec.native import Indices, Samples, State, inlined, kernel, shared
from aec.native.lanes import LANES, load, splat, store, total, whole_vectors

LATENCY_S = 0.012  # The whole latency: the suppressor's, and 1 ms for each resampling.
HALF_WIDTH = 16  # Of the upward filter, in low-rate samples.
CUTOFF = 0.95  # Of the low rate's Nyquist frequency.
KAISER_BETA = 5.5  # 58 dB. Within 1 ms each side, that takes 1.7 kHz to roll off.
MAX_PHASES = 512  # Enough to be exact for every common rate, and within -64 dB for the rest.
TREBLE_EDGES_HZ = (7600, 10000, 13200, 16500)  # Where each band starts.
TREBLE_BANDS = len(TREBLE_EDGES_HZ)
CROSSOVER_S = 0.00066  # Half the length of the filters between them: each rolls off by 70 dB within 3.4 kHz.
CROSSOVER_BETA = 7.0
HISTORY_SAMPLES = 512  # Other stages may read this far before a chunk in `high`.
CONTROLS = 2 * TREBLE_BANDS  # Rows that set the treble, sample by sample: each band's gain, then its added noise.
MIC, CLEAN, FIRST_CONTROL = range(3)  # The rows of `low`.


@cache
def _kernels(cutoff: float, phases: int, delay: float) -> Samples:
    """Low-pass kernels, [phase, tap], oldest tap first, that reach `delay` samples each way."""
    width = whole_vectors(math.ceil(2 * delay))
    distance = np.arange(width)[::-1] + np.arange(phases)[:, None] / phases - delay
    inside = np.abs(distance) < delay  # A row may have room for only one of the kernel's two ends, so it takes neither.
    return shared(with_unit_gain(inside * windowed_sinc(distance, delay, cutoff, kaiser_window(KAISER_BETA))))


@cache
def _crossovers(rate: int) -> Samples:
    """High-pass kernels of linear phase, at the start of each band but the first: [band, distance from centre]."""
    half_width = math.ceil(CROSSOVER_S * rate)
    distance = np.arange(1 - half_width, half_width)
    cutoffs = (min(2 * edge / rate, 1) for edge in TREBLE_EDGES_HZ[1:])
    lowpasses = [windowed_sinc(distance, half_width, cutoff, kaiser_window(CROSSOVER_BETA)) for cutoff in cutoffs]
    return shared(((distance == 0) - with_unit_gain(np.array(lowpasses)))[:, half_width - 1 :])


class Resampler(State):
    """Output m lies at input time m * step / ticks, which is `newest` + `tick` / `ticks`."""

    step: int
    ticks: int
    newest: int
    tick: int
    whole_step: int  # `step` in whole samples.
    tick_step: int  # The rest of `step`, in ticks.
    width: int
    kernels: Samples
    starts: Indices  # Where each tick's kernel starts in `kernels`.

    def __init__(self, source_rate: int, target_rate: int, delay: float) -> None:
        common = math.gcd(source_rate, target_rate)
        self.step, self.ticks = source_rate // common, target_rate // common
        phases = min(self.ticks, MAX_PHASES)
        self.whole_step, self.tick_step = divmod(self.step, self.ticks)
        self.kernels = _kernels(CUTOFF * min(target_rate / source_rate, 1), phases, delay)
        self.width = self.kernels.size // phases
        self.starts = (np.arange(self.ticks) * phases // self.ticks * self.width).astype(np.int32)


class BandSplit(State):
    latency: int
    inner_latency: int
    rows: int
    now: int  # The time at the call's own rate.
    low_now: int  # The time at the low rate.
    down: Resampler
    up: Resampler
    high: Ring  # The microphone, then the reference's channels.
    low: Ring
    crossovers: Samples
    above: Samples  # A row for each crossover: the microphone through it.
    noise: TrebleNoise

    def __init__(self, rate: int, low_rate: int, channels: int, inner_latency: int, chunk: int) -> None:
        self.latency, self.inner_latency = int(LATENCY_S * rate), inner_latency
        self.rows = 1 + channels
        self.down = Resampler(rate, low_rate, self.latency - (inner_latency + HALF_WIDTH) * rate / low_rate)
        self.up = Resampler(low_rate, rate, HALF_WIDTH)
        self.high = Ring(max(2 * self.latency, HISTORY_SAMPLES) + chunk, rows=self.rows)
        self.low = Ring(inner_latency + 2 * HALF_WIDTH + chunk, rows=FIRST_CONTROL + CONTROLS)
        self.crossovers, self.noise = _crossovers(rate), TrebleNoise(TREBLE_EDGES_HZ, rate, chunk)
        self.above = np.zeros((TREBLE_BANDS - 1) * whole_vectors(chunk), np.float32)


@kernel
def split_down(split: BandSplit, signals: Samples, first_row: int, stride: int, count: int) -> int:
    """Resample `count` samples of each signal, in place, and return the new count. A row starts every `stride`."""
    for row in range(first_row, split.rows):
        write(split.high, row, split.now, signals[row * stride :], count)
    split.now += count
    down, now = split.down, split.now
    newest, tick = down.newest, down.tick
    for row in range(first_row, split.rows):
        newest, tick, count, samples = down.newest, down.tick, 0, since(split.high, row, down.newest + 1 - down.width)
        while newest < now:
            taps, window, running = _taps(down, tick), samples[newest - down.newest :], splat(0)
            for i in range(0, taps.size, LANES):
                running += load(taps, i) * load(window, i)
            signals[row * stride + count] = total(running)
            count, (newest, tick) = count + 1, _advance(down, newest, tick)
    down.newest, down.tick = newest, tick
    return count


@kernel
def rewind(split: BandSplit, time: int) -> int:
    """Have `split_down` go on from an earlier time of the call. Return that time at the low rate."""
    down, split.now = split.down, time
    low_time = -(-time * down.ticks // down.step)
    down.newest, down.tick = divmod(low_time * down.step, down.ticks)
    return low_time


@kernel
def high_time(split: BandSplit, low_time: int) -> int:
    """How far the call's own samples had come when the low rate's reached `low_time`."""
    return (low_time - 1) * split.down.step // split.down.ticks + 1


@kernel
def merge_up(
    split: BandSplit, mic: Samples, clean: Samples, controls: Samples, stride: int, count: int, out: Samples
) -> None:
    """Take `count` samples of each signal at the low rate, and give the newest `out.size` samples of the call."""
    low, up = split.low, split.up
    write(low, MIC, split.low_now, mic, count)
    write(low, CLEAN, split.low_now, clean, count)
    for row in range(CONTROLS):
        write(low, FIRST_CONTROL + row, split.low_now, controls[row * stride :], count)
    split.low_now += count
    first, above_stride = split.now - out.size - split.latency, split.above.size // (TREBLE_BANDS - 1)
    _cross_over(split, first, out.size)
    make_noise(split.noise, first, out.size)
    start, newest, tick = up.newest + 1 - 2 * HALF_WIDTH, up.newest, up.tick
    heard, cleaned = since(low, MIC, start - split.inner_latency), since(low, CLEAN, start)
    settings, whole = since(low, FIRST_CONTROL, up.newest - HALF_WIDTH), since(split.high, 0, first)
    for n in range(out.size):
        taps, at, running = _taps(up, tick), newest - up.newest, splat(0)
        control = settings[at:]
        for i in range(0, 2 * HALF_WIDTH, LANES):
            running += load(taps, i) * (load(cleaned, at + i) - control[0] * load(heard, at + i))
        sample = control[0] * whole[n]
        for band in range(1, TREBLE_BANDS):  # Each gain reaches from its band's start up, and so undoes the last.
            step = control[band * low.stride] - control[(band - 1) * low.stride]
            sample += step * split.above[(band - 1) * above_stride + n]
        for band in range(TREBLE_BANDS):
            noise = split.noise.rows[band * split.noise.stride + n]
            sample += control[(TREBLE_BANDS + band) * low.stride] * noise
        out[n] = sample + total(running)
        newest, tick = _advance(up, newest, tick)
    up.newest, up.tick = newest, tick


@kernel
def _cross_over(split: BandSplit, first: int, count: int) -> None:
    """Fill `above` from the time `first` on. The three filters share each pair of samples."""
    taps, half_width, stride = split.crossovers, split.crossovers.size // 3, split.above.size // 3
    mic = since(split.high, 0, first - half_width)
    for n in range(0, count, LANES):
        centre = load(mic, n + half_width)
        a, b, c = taps[0] * centre, taps[half_width] * centre, taps[2 * half_width] * centre
        for distance in range(1, half_width):
            pair = load(mic, n + half_width + distance) + load(mic, n + half_width - distance)
            a += taps[distance] * pair
            b += taps[half_width + distance] * pair
            c += taps[2 * half_width + distance] * pair
        for row, value in ((0, a), (1, b), (2, c)):
            store(split.above, row * stride + n, value)


@inlined
def _taps(resampler: Resampler, tick: int) -> Samples:
    return resampler.kernels[resampler.starts[tick] :][: resampler.width]


@inlined
def _advance(resampler: Resampler, newest: int, tick: int) -> tuple[int, int]:
    newest, tick = newest + resampler.whole_step, tick + resampler.tick_step
    return (newest + 1, tick - resampler.ticks) if tick >= resampler.ticks else (newest, tick)

"""Runs the adaptive filters over the aligned reference, and subtracts their echo estimate.

With every extra off, this is the paper's structure alone. Step control adds a second, fast filter
beside the slow one: the slow filter is precise and holds still through double talk, the fast one
follows a moved laptop, and whichever is clearly better is copied over the other.
"""

import math

import numpy as np

from aec.dsp import late_tail, mixer
from aec.dsp.delay_line import DelayLine, glide, read
from aec.dsp.filterbank import FilterBank, split, split_newest
from aec.dsp.multiband import MultibandFilter, estimate_echo, forward_step, measure_errors
from aec.dsp.native import Samples, State, kernel
from aec.dsp.native.lanes import LANES, load, total
from aec.dsp.ring import Ring, put, since
from aec.dsp.shrink_rules import shrink
from aec.dsp.step_control import StepControl, choose_steps, learn_from
from aec.dsp.vectors import TINY, copy, dot, fill
from aec.settings import Config

SLOW_WANDER_PER_S = 0.0003  # How much of the echo path each filter expects to change.
FAST_WANDER_PER_S = 3.0
GAIN_DECAY_S = 0.03  # The uniform part of G falls by 1/e in this time, as a room's response does.
LEAST_ENERGY = 0.02  # Of the coupling. An empty filter still expects an echo of this size to appear.
ADOPT_FAST = 0.5  # The slow filter takes the fast one's taps under this ratio of error powers.
ADOPT_SLOW = 1.5  # And the reverse above this one.
TAIL_DOUBT = 1.0
COMPARE_MEMORY = 0.3  # The newest block's weight in that ratio.
SLOW_PRIOR = 1.0
SHRINK = 1.0
POWER_MEMORY_S = 10.0  # Of the running power behind `regularization: auto`.
POWER_PRIOR = 2.5e-5  # Its start: 10 ms of speech at -26 dBFS, so that opening hiss teaches nothing.


class EchoFilter(State):
    time: int  # Samples done. It runs behind the present during a replay.
    block: int
    channels: int
    length: int
    controlled: bool
    line: DelayLine
    bank: FilterBank
    slow: MultibandFilter
    fast: MultibandFilter
    slow_control: StepControl
    fast_control: StepControl
    tail: late_tail.LateTail
    mix: mixer.Mixer
    aligned: Ring
    subbands: Ring
    target: Ring  # The microphone less the late echo.
    estimate: Ring  # The slow filter's, late echo included.
    error: Ring
    difference: Ring  # The fast filter's estimate less the slow one's.
    residual: Ring
    desired: Samples
    slow_echo: Samples
    fast_echo: Samples
    until_update: int
    last_sound: int
    path_energy: float
    coupling: float  # Microphone power over reference power, when learning began.
    slow_error: float
    fast_error: float
    ref_energy: float
    ref_seconds: float
    update_seconds: float

    def __init__(self, config: Config, rate: int, channels: int, length: int, line: DelayLine, reach: int) -> None:
        """`length` is the whole tail in taps. Other stages read `reach` samples of the results."""
        self.block = block = 1 << int(math.log2(rate * 0.0215))
        skipped = max(round(config.late_tail.start_ms * rate / 1000 / block - 0.1), 1)
        partitions = math.ceil(length / block) - skipped if config.late_tail.enabled else 0
        early = skipped * block if partitions > 0 else length
        self.tail = late_tail.LateTail(rate, block, skipped, max(partitions, 0), channels)
        self.channels, self.length, self.line = channels, length, line
        self.controlled = config.step_control.enabled
        decay = GAIN_DECAY_S * rate * max(1, early / rate / 0.128) if self.controlled else math.inf
        self.slow = MultibandFilter(config.filter, early, channels, decay)
        self.fast = MultibandFilter(config.filter, early if self.controlled else 1, channels, decay)
        self.slow_control = StepControl(self.slow, rate, SLOW_WANDER_PER_S)
        self.fast_control = StepControl(self.fast, rate, FAST_WANDER_PER_S)
        self.mix = mixer.Mixer(rate)
        self.bank = bank = FilterBank(self.slow.bands)
        reach = max(reach, 2 * block)
        self.aligned = Ring(max(self.slow.width + bank.span + block, reach), rows=channels)
        self.subbands = Ring(self.slow.width, rows=channels * bank.rows)
        self.target, self.estimate = Ring(bank.span), Ring(reach)
        self.error, self.difference, self.residual = Ring(2 * block), Ring(2 * block), Ring(2 * block)
        self.desired = np.zeros_like(self.slow.errors)
        self.slow_echo = self.fast_echo = np.zeros(LANES, np.float32)
        self.until_update, self.update_seconds = bank.bands, bank.bands / rate
        self.ref_energy, self.ref_seconds = POWER_PRIOR, 0.01

    def path(self) -> Samples:
        """The slow filter's taps and the late ones, (channels, length), tap 0 first."""
        return np.hstack([self.slow.path(), self.tail.path()])[:, : self.length]


@kernel
def advance(f: EchoFilter, mic: Ring, ref: Ring, end: int) -> None:
    """Fill `residual` up to `end`, which lies within the current block."""
    while f.time < end:
        count = min(end - f.time, f.until_update, LANES - f.time % LANES)
        _take_reference(f, ref, f.time, count)
        _subtract(f, mic, count)
        f.time += count
        f.until_update -= count
        if f.until_update == 0:
            f.until_update = f.bank.bands
            _update(f)
        if f.time % LANES == 0:
            glide(f.line, LANES)
            if f.controlled:
                start = f.time - LANES
                mixer.observe(
                    f.mix, since(f.error, 0, start), since(f.estimate, 0, start), since(f.difference, 0, start)
                )


@kernel
def finish_block(f: EchoFilter, hold: bool) -> None:
    """The work that is due once a block. With `hold`, the slow filter takes nothing from the fast one."""
    f.path_energy = max(dot(f.slow.taps, f.slow.taps), LEAST_ENERGY * f.coupling)
    if f.controlled and not _is_silent(f):
        _compare_filters(f, hold)
    if f.tail.partitions and f.time - f.last_sound < f.length + 4 * f.block:
        late_tail.adapt(f.tail, f.error, f.time)
        late_tail.remember(f.tail, f.aligned, f.time)
        late_tail.predict(f.tail, f.time)


@kernel
def forget_path(f: EchoFilter, coupling: float) -> None:
    """Start learning afresh, expecting an echo path whose energy is about `coupling`."""
    f.coupling = f.path_energy = coupling
    for taps in (f.slow.taps, f.fast.taps, f.slow.shrink_rule.anchor, f.fast.shrink_rule.anchor):
        fill(taps, 0.0)
    for values in (f.tail.responses, f.tail.misalignment, f.tail.echo):
        fill(values, 0.0)
    fill(f.slow_control.misalignment, SLOW_PRIOR * coupling)
    fill(f.fast_control.misalignment, coupling)
    late_tail.expect_change(f.tail, coupling)
    mixer.forget(f.mix)


@kernel
def seek(f: EchoFilter, mic: Ring, ref: Ring, time: int) -> None:
    """Go to a block's edge, and rebuild every history as the delay line now gives it."""
    first = time - (f.length + f.bank.span) // f.block * f.block - 3 * f.block
    f.last_sound = first
    for start in range(first, time, LANES):
        _take_reference(f, ref, start, LANES)
        if f.tail.partitions and (start + LANES) % f.block == 0:
            late_tail.remember(f.tail, f.aligned, start + LANES)
        put(f.target, 0, start, load(since(mic, 0, start), 0))
    if f.tail.partitions:
        late_tail.predict(f.tail, time)
    f.time = time
    f.slow_error = f.fast_error = 0.0
    _adopt(f.slow, f.slow_control, f.fast, f.fast_control)
    mixer.forget(f.mix)


@kernel
def _take_reference(f: EchoFilter, ref: Ring, time: int, count: int) -> None:
    read(f.line, ref, f.aligned, f.channels, time)
    for channel in range(f.channels):
        samples = since(f.aligned, channel, time)
        for n in range(count - 1, -1, -1):
            if samples[n] != 0:
                f.last_sound = max(f.last_sound, time + n)
                break
        split(f.bank, f.aligned, f.subbands, channel, time)


@kernel
def _is_silent(f: EchoFilter) -> bool:
    """Whether the multiband filters see nothing but zeros."""
    return f.time - f.last_sound > f.slow.width + f.bank.length


@kernel
def _subtract(f: EchoFilter, mic: Ring, count: int) -> None:
    time = f.time
    if _is_silent(f):
        fill(f.slow_echo, 0.0)
        fill(f.fast_echo, 0.0)
    else:
        estimate_echo(f.slow, f.aligned, time, count, f.slow_echo)
        if f.controlled:
            estimate_echo(f.fast, f.aligned, time, count, f.fast_echo)
    heard, late, early = load(since(mic, 0, time), 0), load(f.tail.echo, time & (f.block - 1)), load(f.slow_echo, 0)
    difference = load(f.fast_echo if f.controlled else f.slow_echo, 0) - early
    put(f.target, 0, time, heard - late)
    put(f.estimate, 0, time, early + late)
    put(f.error, 0, time, heard - (early + late))
    put(f.difference, 0, time, difference)
    put(f.residual, 0, time, heard - f.mix.gain * (early + late + f.mix.share * difference))


@kernel
def _update(f: EchoFilter) -> None:
    """One iteration k of the paper, for each filter."""
    if f.controlled and _is_silent(f):
        return
    split_newest(f.bank, f.target, f.time, f.desired)
    ref_power = _running_power(f) if f.slow.regularization_per_power else 0.0
    for multiband, control in ((f.slow, f.slow_control), (f.fast, f.fast_control)):
        measure_errors(multiband, f.subbands, f.time, f.desired)
        confidence = choose_steps(control, multiband, f.path_energy) * SHRINK if f.controlled else 1.0
        forward_step(multiband, f.subbands, f.time, ref_power)
        shrink(multiband.shrink_rule, multiband.taps, confidence)
        if not f.controlled:
            break


@kernel
def _running_power(f: EchoFilter) -> float:
    """The reference's mean power, the paper's sigma_u^2. Digital silence does not count."""
    count, energy = f.bank.bands, 0.0
    for channel in range(f.channels):
        samples = since(f.aligned, channel, f.time - count)
        for n in range(count):
            energy += samples[n] * samples[n]
    if energy > 0:
        keep = 1 - f.update_seconds / POWER_MEMORY_S
        f.ref_energy = keep * f.ref_energy + f.update_seconds * energy / (count * f.channels)
        f.ref_seconds = keep * f.ref_seconds + f.update_seconds
    return f.ref_energy / f.ref_seconds


@kernel
def _compare_filters(f: EchoFilter, hold: bool) -> None:
    slow_error = fast_error = 0.0
    for time in range(f.time - f.block, f.time, LANES):
        error = load(since(f.error, 0, time), 0)
        other = error - load(since(f.difference, 0, time), 0)
        slow_error, fast_error = slow_error + total(error * error), fast_error + total(other * other)
    f.slow_error += COMPARE_MEMORY * (slow_error - f.slow_error)
    f.fast_error += COMPARE_MEMORY * (fast_error - f.fast_error)
    if f.fast_error > ADOPT_SLOW * f.slow_error:
        _adopt(f.slow, f.slow_control, f.fast, f.fast_control)
        f.fast_error = f.slow_error
    elif not hold:
        learn_from(f.slow_control, f.fast_control, f.path_energy)
        if f.fast_error < ADOPT_FAST * f.slow_error:
            avoidable = (f.slow_error - f.fast_error) / (f.mix.yy * f.block / LANES + TINY)
            late_tail.expect_change(f.tail, TAIL_DOUBT * min(avoidable, 1.0) * f.path_energy)
            _adopt(f.fast, f.fast_control, f.slow, f.slow_control)
            f.slow_error = f.fast_error


@kernel
def _adopt(source: MultibandFilter, its: StepControl, target: MultibandFilter, ours: StepControl) -> None:
    if source.taps.size == target.taps.size:
        copy(source.taps, target.taps)
        copy(source.shrink_rule.anchor, target.shrink_rule.anchor)
        copy(its.error_power, ours.error_power)

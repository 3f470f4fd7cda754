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
from aec.dsp.native.lanes import LANES, largest, load, magnitude, maximum, minimum, total
from aec.dsp.ring import Ring, put, since
from aec.dsp.shrink_rules import shrink
from aec.dsp.step_control import StepControl, choose_steps, expect_change
from aec.dsp.vectors import TINY, copy, dot, fill
from aec.settings import Config

SLOW_WANDER_PER_S = 0.2  # How much of the echo path each filter expects to change.
FAST_WANDER_PER_S = 2.0
GAIN_DECAY_S = 0.045  # The uniform part of G falls by 1/e in this time, as a room's response does.
LEAST_ENERGY = 0.02  # Of the coupling. An empty filter still expects an echo of this size to appear.
ADOPT_FAST = 0.7  # The slow filter takes the fast one's taps under this ratio of error powers.
ADOPT_SLOW = 1.5  # And the reverse above this one.
TAIL_DOUBT = 12.0
HEAD_DOUBT = 8.0
TAIL_WANDER = 1.0
MAX_TAIL_DOUBT = 0.5
MAX_HEAD_DOUBT = 1.0
CLAMP = 0.85
TRIAL_BLOCKS = 4.0
TRIAL_WAIT = 2.0
LOST_HEAD = 3.0
COMPARE_MEMORY = 0.3  # The newest block's weight in that ratio.
SLOW_PRIOR = 2.0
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
    trial: MultibandFilter  # A frozen copy of the fast filter.
    peak: float
    trial_error: float
    trial_rival: float
    trial_scale: float
    trial_age: int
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
        self.trial = MultibandFilter(config.filter, self.fast.length, channels)
        self.slow_control = StepControl(self.slow, rate, False)
        self.fast_control = StepControl(self.fast, rate, True)
        self.mix = mixer.Mixer(rate)
        self.bank = bank = FilterBank(self.slow.bands)
        reach = max(reach, 2 * block)
        self.aligned = Ring(max(self.slow.width + bank.span + block, reach), rows=channels)
        self.subbands = Ring(self.slow.width, rows=channels * bank.rows)
        self.target, self.estimate = Ring(max(bank.span, block)), Ring(reach)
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
                f.peak = max(f.peak, largest(magnitude(load(since(mic, 0, start), 0))))
                mixer.observe(
                    f.mix, since(f.error, 0, start), since(f.estimate, 0, start), since(f.difference, 0, start)
                )


@kernel
def finish_block(f: EchoFilter, hold: bool) -> None:
    """The work that is due once a block. With `hold`, the slow filter takes nothing from the fast one."""
    f.path_energy = max(dot(f.slow.taps, f.slow.taps), LEAST_ENERGY * f.coupling)
    f.slow_control.wander = SLOW_WANDER_PER_S * f.mix.leak * f.path_energy
    f.fast_control.wander = FAST_WANDER_PER_S * f.path_energy
    f.tail.wander = TAIL_WANDER * f.mix.leak * f.block * f.update_seconds / f.bank.bands
    f.peak *= 0.9995
    if f.controlled and not _is_silent(f):
        _compare_filters(f, hold)
    if f.tail.partitions and f.time - f.last_sound < f.length + 4 * f.block:
        late_tail.adapt(f.tail, f.error, f.time)
        if not hold:
            expect_change(f.slow_control, LOST_HEAD * late_tail.let_go(f.tail))
        late_tail.remember(f.tail, f.aligned, f.time)
        late_tail.predict(f.tail, f.time)


@kernel
def forget_path(f: EchoFilter, coupling: float) -> None:
    """Start learning afresh, expecting an echo path whose energy is about `coupling`."""
    f.coupling = f.path_energy = coupling
    f.mix.leak, f.mix.usual_yy = mixer.FIRST_LEAK, 0.0
    for taps in (f.slow.taps, f.fast.taps, f.trial.taps, f.slow.shrink_rule.anchor, f.fast.shrink_rule.anchor):
        fill(taps, 0.0)
    for values in (f.tail.responses, f.tail.misalignment, f.tail.echo):
        fill(values, 0.0)
    expect_coupling(f, coupling)
    mixer.forget(f.mix)


@kernel
def expect_coupling(f: EchoFilter, coupling: float) -> None:
    f.coupling = f.path_energy = coupling
    fill(f.tail.misalignment, 0.0)
    fill(f.slow_control.misalignment, SLOW_PRIOR * coupling)
    fill(f.fast_control.misalignment, coupling)
    late_tail.expect_change(f.tail, coupling)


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
    f.trial_error = math.inf
    fill(f.tail.evidence, 0.0)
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
    estimate, difference = early + late, early * 0
    if f.controlled:
        limit = maximum(magnitude(heard), f.peak * CLAMP)
        estimate = minimum(maximum(estimate, 0 - limit), limit)
        difference = minimum(maximum(load(f.fast_echo, 0) + late, 0 - limit), limit) - estimate
        late = estimate - early
    put(f.target, 0, time, heard - late)
    put(f.estimate, 0, time, estimate)
    put(f.error, 0, time, heard - estimate)
    put(f.difference, 0, time, difference)
    put(f.residual, 0, time, heard - f.mix.gain * (estimate + f.mix.share * difference))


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
    f.trial_age += 1
    if f.trial_age > TRIAL_WAIT:
        f.trial_rival += slow_error
        for time in range(f.time - f.block, f.time, LANES):
            estimate_echo(f.trial, f.aligned, time, LANES, f.fast_echo)
            other = load(since(f.target, 0, time), 0) - load(f.fast_echo, 0)
            f.trial_error += total(other * other)
            estimate = load(since(f.estimate, 0, time), 0)
            f.trial_scale += total(estimate * estimate) + 0.3 * f.mix.usual_yy
    if f.trial_age >= TRIAL_WAIT + TRIAL_BLOCKS:
        if f.trial_error < ADOPT_FAST * f.trial_rival and not hold:
            avoidable = (f.trial_rival - f.trial_error) / (f.trial_scale + TINY)
            late_tail.expect_change(f.tail, min(TAIL_DOUBT * avoidable, MAX_TAIL_DOUBT) * f.path_energy)
            expect_change(f.slow_control, min(HEAD_DOUBT * avoidable, MAX_HEAD_DOUBT) * f.path_energy)
        copy(f.fast.taps, f.trial.taps)
        f.trial_age = 0
        f.trial_error = f.trial_rival = f.trial_scale = 0.0


@kernel
def _adopt(source: MultibandFilter, its: StepControl, target: MultibandFilter, ours: StepControl) -> None:
    if source.taps.size == target.taps.size:
        copy(source.taps, target.taps)
        copy(source.shrink_rule.anchor, target.shrink_rule.anchor)
        copy(its.error_power, ours.error_power)

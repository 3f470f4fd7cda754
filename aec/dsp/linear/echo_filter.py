"""Runs the adaptive filters over the aligned reference, and subtracts their echo estimate.

With every extra off, this is the paper's structure alone. Step control makes the paper's filter
the main one of a pair, precise and still through double talk, with a shadow filter beside it.
"""

import math

import numpy as np

from aec.config.settings import Config
from aec.dsp.alignment.delay_line import DelayLine, follow_slope, read
from aec.dsp.common.ring import Ring, put, since
from aec.dsp.common.vectors import TINY, dot, fill, smooth
from aec.dsp.linear import echo_gain, late_prior, late_tail, late_update, mixer, pacing, presence, shadow
from aec.dsp.linear.guidance import Guidance
from aec.dsp.linear.step_control import StepControl, choose_steps, expect_change
from aec.dsp.multiband.algorithms import make_rules
from aec.dsp.multiband.filterbank import FilterBank, split, split_newest
from aec.dsp.multiband.fir import estimate_echo
from aec.dsp.multiband.gain_rules import GainRule, assign_gains
from aec.dsp.multiband.running_power import RunningPower, follow_power
from aec.dsp.multiband.shrink_rules import ShrinkRule, shrink
from aec.dsp.multiband.update import MultibandFilter, forward_step, measure_errors, weigh_bands
from aec.native import Samples, State, kernel, zeros
from aec.native.lanes import LANES, above, largest, load, magnitude, maximum, minimum, splat

LONGEST_BLOCK_S = 0.0215  # Blocks are the largest power of two under this: 16 ms at 16 kHz.
# The uniform part of the gain matrix G falls by 1/e in this time, or in a third of a long filter, as echoes do.
GAIN_DECAY_S = 0.045
LEARNING_RATE = 0.75
ERROR_MEMORY_S = 0.02  # About two pitch periods: steady on a vowel, quick at the start of a word.
LEAST_ENERGY_SHARE = 0.02  # An empty filter still expects an echo path with this share of the coupling as its energy.
# A device that leaves much error has a changing echo path. So the misalignment P grows by these times the usual leak.
WANDER_PER_S, LATE_WANDER_PER_S = 0.2, 1.0
# Evidence of change raises P by these multiples of what it shows, since speech tests only some frequencies.
SHADOW_UNCERTAINTY_RATIO, LATE_SHADOW_UNCERTAINTY_RATIO, LOSS_UNCERTAINTY_RATIO = 8.0, 12.0, 3.0
MOST_LATE_UNCERTAINTY_SHARE = 0.5
# While the reference is the user's voice, successive errors repeat each other, so each counts as this much louder.
VOICE_CAUTION_RATIO = 6.0
VOICE_PRIOR_NAT_S = -0.3  # The shadow filter can then predict vowels for a while, so its score starts from here.
STEADY_LEAK_SHARE = 0.003  # If the filter usually leaves less than this share, the echo's gain is steady.
CLIP_SHARE = 0.85  # Above this share of the microphone's recent peak, the estimate may not exceed the microphone.
# An estimate this far over that limit has met clipping. Smaller errors are learned from, or a steady tone, which is at
# its peak in every cycle, would make the filter oscillate.
CLIPPED_RATIO = 1.05
PEAK_KEPT_SHARE = 0.9995  # The recent peak keeps this share at each block, and so lasts about half a minute.


class EchoFilter(State):
    time: int  # Samples done. It runs behind the present during a replay.
    block: int
    block_s: float
    channels: int
    length: int  # The number of taps that are always in use.
    reach: int  # The most taps that can be in use.
    controlled: bool
    line: DelayLine
    bank: FilterBank
    ref_power: RunningPower
    main: MultibandFilter
    gain_rule: GainRule
    shrink_rule: ShrinkRule
    control: StepControl
    shadow: shadow.Shadow
    tail: late_tail.LateTail
    guidance: Guidance
    echo_gain: echo_gain.EchoGain
    mix: mixer.Mixer
    presence: presence.Presence
    pacing: pacing.Pacing
    aligned: Ring
    subbands: Ring
    target: Ring  # The microphone less the late echo.
    unscaled: Ring  # The main filter's estimate, late echo included.
    estimate: Ring  # The same, scaled by the echo's gain of the moment.
    error: Ring
    difference: Ring  # The shadow's estimate less the main filter's.
    residual: Ring
    desired: Samples
    until_update: int
    last_sound: int
    peak: float
    muted: bool  # The microphone gives exact zeros.
    avoidable: float  # The share of the echo that the shadow filter last removed, beyond what the main one did.
    path_energy: float
    coupling: float  # Microphone power over reference power, when learning began.

    def __init__(self, config: Config, rate: int, channels: int, length: int, line: DelayLine, history: int) -> None:
        """`length` is the tail in taps. Other stages read `history` samples of the error."""
        self.block = block = 1 << int(math.log2(rate * LONGEST_BLOCK_S))
        skipped = max(round(config.late_tail.start_ms * rate / 1000 / block), 1)
        usual = max(math.ceil(length / block) - skipped, 0) if config.late_tail.enabled else 0
        partitions = max(int(config.late_tail.max_ms * rate / 1000 / block) - skipped, usual) if usual else 0
        early = skipped * block if partitions else length
        self.tail, self.reach = (
            late_tail.LateTail(rate, block, skipped, usual, partitions, channels),
            early + partitions * block,
        )
        self.block_s, self.channels, self.length, self.line = block / rate, channels, length, line
        self.controlled = config.step_control.enabled
        decay_taps = max(GAIN_DECAY_S * rate, early / 3) if self.controlled else math.inf
        self.main = MultibandFilter(config.filter, early, channels)
        self.gain_rule, self.shrink_rule = make_rules(config.filter, self.main.fir, decay_taps)
        self.control = StepControl(self.main, rate, LEARNING_RATE, ERROR_MEMORY_S)
        self.shadow = shadow.Shadow(config.filter, rate, early if self.controlled else 1, channels)
        self.mix, self.presence, self.pacing = mixer.Mixer(rate), presence.Presence(rate), pacing.Pacing(rate)
        self.guidance, self.echo_gain = Guidance(), echo_gain.EchoGain(rate, block)
        self.bank = bank = FilterBank(self.main.bands)
        self.ref_power = RunningPower(bank.bands, rate)
        self.aligned = Ring(self.main.fir.width + bank.span + 2 * block + LANES, rows=channels)
        self.subbands = Ring(self.main.fir.width, rows=channels * bank.rows)
        self.target, self.unscaled, self.estimate = Ring(max(bank.span, block)), Ring(block), Ring(2 * block)
        self.error, self.difference, self.residual = Ring(history, 2 * block), Ring(block), Ring(block)
        self.desired = zeros(self.main.errors.size)
        self.until_update = bank.bands

    def path(self) -> Samples:
        """The main filter's taps and the late ones, (channels, length), tap 0 first."""
        return np.hstack([self.main.fir.path(), self.tail.path()])[:, : self.length]


@kernel
def advance(f: EchoFilter, mic: Ring, ref: Ring, end: int) -> None:
    """Fill `residual` up to `end`, which lies within the current block."""
    while f.time < end:
        count = min(end - f.time, f.until_update, LANES - f.time % LANES)
        _take_reference(f, ref, f.time, count)
        _subtract(f, mic)
        f.time += count
        f.until_update -= count
        if f.until_update == 0:
            f.until_update = f.bank.bands
            _update(f)
        if f.time % LANES == 0:
            follow_slope(f.line, LANES)
            if f.controlled:
                _observe(f, mic, f.time - LANES)


@kernel
def _observe(f: EchoFilter, mic: Ring, start: int) -> None:
    """Take in a finished vector."""
    heard, error, estimate = since(mic, 0, start)[:LANES], since(f.error, 0, start), since(f.estimate, 0, start)
    peak, was_absent = largest(magnitude(load(heard, 0))), f.presence.absent
    if f.guidance.proven:
        echo, left = dot(estimate[:LANES], estimate), dot(error[:LANES], error)
        presence.weigh(f.presence, dot(heard, heard), echo, left, f.mix.leak)
    f.peak, f.muted = max(f.peak, peak), peak == 0
    if was_absent and not f.presence.absent:
        mixer.forget(f.mix)
    mixer.observe(f.mix, error, estimate, since(f.difference, 0, start), f.presence.absent, f.guidance.voice_returns)
    if f.time % f.echo_gain.hop == 0:
        _follow_gain(f, mic)


@kernel
def _follow_gain(f: EchoFilter, mic: Ring) -> None:
    """Track the echo's gain, unless the filter cancels so well that the gain must be steady."""
    may_vary = f.mix.leak > STEADY_LEAK_SHARE or f.echo_gain.applied != 1
    if may_vary and f.guidance.aligned and not (is_frozen(f) or _is_silent(f) or f.guidance.voice_returns):
        echo_gain.track(f.echo_gain, mic, f.unscaled, f.time, mixer.is_audible(f.mix))
    else:
        echo_gain.forget(f.echo_gain)


@kernel
def is_frozen(f: EchoFilter) -> bool:
    """Whether the microphone is muted or lacks the echo, so that nothing may be learned from it."""
    return f.muted or f.presence.absent


@kernel
def _caution(f: EchoFilter) -> float:
    return VOICE_CAUTION_RATIO if f.guidance.voice_returns else 1.0


@kernel
def finish_block(f: EchoFilter) -> None:
    """The work that is due once a block."""
    f.path_energy = max(dot(f.main.fir.taps, f.main.fir.taps), LEAST_ENERGY_SHARE * f.coupling)
    leak = 0.0 if f.guidance.on_trial or f.guidance.voice_returns else f.mix.leak
    f.control.wander = WANDER_PER_S * leak * f.path_energy
    f.shadow.control.wander = shadow.WANDER_PER_S * f.path_energy
    f.tail.wander = LATE_WANDER_PER_S * leak * f.block_s
    f.peak *= PEAK_KEPT_SHARE
    if f.controlled and not (is_frozen(f) or _is_silent(f)):
        _compare_with_shadow(f)
    if f.tail.partitions and f.time - f.last_sound < f.reach + 4 * f.block:
        if not is_frozen(f) and f.time - f.last_sound < taps_in_use(f) + 4 * f.block:
            late_update.adapt(f.tail, f.error, f.time, f.path_energy + TINY, _caution(f))
            if not f.guidance.voice_returns:
                expect_change(f.control, LOSS_UNCERTAINTY_RATIO * late_update.fade_wrong_taps(f.tail))
        late_tail.store_spectrum(f.tail, f.aligned, f.time)
        late_tail.predict(f.tail, f.time)


@kernel
def taps_in_use(f: EchoFilter) -> int:
    return f.main.fir.length + f.tail.active * f.block


@kernel
def seek(f: EchoFilter, mic: Ring, ref: Ring, time: int) -> None:
    """Go to a block's edge, and rebuild every history as the delay line now gives it."""
    f.last_sound = first = time - (taps_in_use(f) + f.bank.span) // f.block * f.block - 3 * f.block
    fill(f.tail.spectra, 0.0)
    for start in range(first, time, LANES):
        if start < time - f.subbands.capacity - LANES:
            read(f.line, ref, f.aligned, f.channels, start)
            f.last_sound = start
        else:
            _take_reference(f, ref, start, LANES)
        if f.tail.partitions and (start + LANES) % f.block == 0:
            late_tail.store_spectrum(f.tail, f.aligned, start + LANES)
        put(f.target, 0, start, load(since(mic, 0, start), 0))
    if f.tail.partitions:
        late_tail.predict(f.tail, time)
    f.time = time
    fill(f.tail.evidence, 0.0)
    if f.controlled:
        f.shadow.main_error = 0.0
        shadow.restart(f.shadow, f.main, f.control)
        shadow.fail_test(f.shadow)
        mixer.forget(f.mix)


@kernel
def assume_errors(f: EchoFilter, mic: Ring, end: int) -> None:
    """Give step control the errors that an empty filter would just have made.

    Without any, its first steps are too large.
    """
    for time in range(end - 2 * f.block, end + 1, f.bank.bands):
        split_newest(f.bank, mic, time, f.desired)
        for band in range(0, f.bank.bands, LANES):
            error = load(f.desired, band)
            smooth(f.control.error_power, band, error * error, f.control.smoothing)


@kernel
def _take_reference(f: EchoFilter, ref: Ring, time: int, count: int) -> None:
    read(f.line, ref, f.aligned, f.channels, time)
    for channel in range(f.channels):
        samples = since(f.aligned, channel, time)
        for n in range(count - 1, -1, -1):
            if samples[n] != 0:
                f.last_sound = max(f.last_sound, time + n)
                break
    overdue = time - f.last_sound - f.subbands.capacity - f.bank.length  # At 0 or more, the ring holds only zeros.
    if overdue <= 0:
        for channel in range(f.channels):
            split(f.bank, f.aligned, f.subbands, channel, time)
    elif overdue <= LANES:  # The last write left junk in the lanes past the present.
        for row in range(f.channels * f.bank.rows):
            put(f.subbands, row, time, splat(0))


@kernel
def _is_silent(f: EchoFilter) -> bool:
    """Whether the multiband filters see nothing but zeros."""
    return f.time - f.last_sound > f.main.fir.width + f.bank.length


@kernel
def _subtract(f: EchoFilter, mic: Ring) -> None:
    time, main, twin = f.time, f.main.fir, f.shadow.filter.fir
    if _is_silent(f):
        early = shadow_early = splat(0)
    elif f.controlled:
        early, shadow_early = estimate_echo(main, twin, True, f.aligned, time)
    else:
        early, shadow_early = estimate_echo(main, twin, False, f.aligned, time)
    heard, late = load(since(mic, 0, time), 0), load(f.tail.echo, time & (f.block - 1))
    estimate = shadowed = early + late
    put(f.unscaled, 0, time, estimate)
    if f.controlled:  # A clipped or muted microphone holds less echo than any linear filter predicts.
        limit = maximum(magnitude(heard), CLIP_SHARE * f.peak) * above(magnitude(heard), 0)
        scaled = f.echo_gain.applied * estimate
        estimate = minimum(maximum(scaled, 0 - limit), limit)
        shadowed = minimum(maximum(scaled + shadow_early - early, 0 - limit), limit)
        late = scaled + above(magnitude(scaled), CLIPPED_RATIO * limit) * (estimate - scaled) - early
    put(f.target, 0, time, heard - late)
    put(f.estimate, 0, time, estimate)
    put(f.error, 0, time, heard - estimate)
    put(f.difference, 0, time, shadowed - estimate)
    put(f.residual, 0, time, heard - f.mix.gain * (estimate + f.mix.share * (shadowed - estimate)))


@kernel
def _update(f: EchoFilter) -> None:
    """One iteration k of the paper. The shadow takes the forward step with it, but no shrinking."""
    turns = 1
    if f.controlled:
        turns = 0 if is_frozen(f) or _is_silent(f) else pacing.take_turn(f.pacing, f.mix)
    if not turns:
        return
    split_newest(f.bank, f.target, f.time, f.desired)
    ref_power = follow_power(f.ref_power, f.aligned, f.channels, f.time) if f.main.regularization_per_power else 0.0
    main, twin, gains, confidence = f.main, f.shadow.filter, f.gain_rule.gains, 1.0
    assign_gains(f.gain_rule, main.fir.taps)
    if f.controlled:
        measure_errors(main, twin, True, gains, f.subbands, f.time, f.desired)
        confidence = f.pacing.step = choose_steps(f.control, main, f.path_energy, turns, f.pacing.learning, _caution(f))
        choose_steps(f.shadow.control, twin, f.path_energy, turns, f.pacing.learning, 1.0)
        weigh_bands(main, ref_power)
        weigh_bands(twin, ref_power)
        forward_step(main, twin, True, gains, f.subbands, f.time)
    else:
        measure_errors(main, twin, False, gains, f.subbands, f.time, f.desired)
        weigh_bands(main, ref_power)
        forward_step(main, twin, False, gains, f.subbands, f.time)
    shrink(f.shrink_rule, main.fir.taps, confidence)


@kernel
def _compare_with_shadow(f: EchoFilter) -> None:
    start = f.time - f.block
    error, estimate = since(f.error, 0, start)[: f.block], since(f.estimate, 0, start)[: f.block]
    if shadow.has_diverged(f.shadow, error, since(f.difference, 0, start)):
        shadow.restart(f.shadow, f.main, f.control)
    echo_energy = dot(estimate, estimate) + shadow.USUAL_SHARE * f.mix.usual_yy * f.block / LANES
    prior_nat_s = VOICE_PRIOR_NAT_S * f.guidance.voice_returns
    avoidable = shadow.try_frozen(
        f.shadow, f.aligned, start, since(f.target, 0, start), error, echo_energy, prior_nat_s
    )
    if avoidable > 0:
        f.avoidable = avoidable
        expect_change(f.control, min(SHADOW_UNCERTAINTY_RATIO * avoidable, 1.0) * f.path_energy)
        late_prior.expect_change(
            f.tail, min(LATE_SHADOW_UNCERTAINTY_RATIO * avoidable, MOST_LATE_UNCERTAINTY_SHARE) * f.path_energy
        )

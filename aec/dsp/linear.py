"""The linear canceller: keeps the reference aligned with its echo, and runs the filters on it."""

import math

from aec.dsp import delay_search, drift
from aec.dsp.delay_jump import JumpDetector, find_jump, is_suspicious
from aec.dsp.delay_line import HALF_WIDTH, DelayLine
from aec.dsp.echo_filter import EchoFilter, advance, expect_coupling, finish_block, forget_path, seek
from aec.dsp.native import Samples, State, kernel
from aec.dsp.ring import Ring, since
from aec.dsp.vectors import TINY, dot
from aec.errors import ConfigError
from aec.settings import MAX_TAIL_MS, MAX_TAPS, Config

LEAD_S = 0.006  # Taps kept ahead of the echo's peak, for the loudspeaker's own ringing.
REPLAY_S = 1.0  # After a lock the filters learn from this much history,
REPLAY_BLOCKS = 20  # this many blocks for each new one, so that no callback runs long.
SLACK_S = 0.25  # Room for drift past the longest delay searched.
LEVEL_MEMORY_S = 1.0  # Of far-end sound, for ERLE and the coupling.
ACTIVE = 0.003  # A block of reference counts as sound above this share of its usual power.
FOUND_ERLE = 1.5  # A filter that removes this ratio of power has found an echo by itself.
SETTLED_ERLE = 10.0  # Above this the delay is plainly right, and the search rests.
COUPLING_RANGE = 4.0  # Until an echo is found, a coupling this far from the expected restarts learning.
PROVEN_ERLE = 4.0
NEVER = 1 << 40
SILENCE = 1e-7  # Mean power: -70 dBFS. Until an echo is found, a fainter reference counts as silent.
QUIET = 1e-5
RINGING_S = 0.5
NO_ECHO_S = 2.5
LOST_S = 6.0
DRIFT_WAIT_S = 0.1
TIGHT_DRIFT_WAIT_S = 3.0
LOUDER = 4.0
JUDGING_S = 0.3
WORSE = 1.2
RELOCK_LEAD = 2.0
DIVERGED = 4.0  # So does an error this much louder than the microphone.


class Linear(State):
    rate: int
    now: int
    mic: Ring
    ref: Ring
    filter: EchoFilter
    search: delay_search.DelaySearch
    jump: JumpDetector
    tracker: drift.DriftTracker
    searches: bool
    tracks_drift: bool
    locked: bool
    echo_found: bool
    resting: bool
    mic_power: float  # These are means over recent far-end sound.
    ref_power: float
    error_power: float
    loudest_ref: float
    louder_s: float
    fitted: float  # The best ERLE of late, as a ratio.
    sound_s: float  # Seconds of far-end sound since learning began.
    unconfirmed_s: float  # And since the echo last showed.
    last_sound: int  # When the reference, before any delay, last stood above silence.
    smoothing: float
    lead: int
    replay: int
    locks: int
    jumps: int

    def __init__(self, config: Config, rate: int, channels: int) -> None:
        length = config.filter.taps or max(round(config.filter.tail_ms * rate / 1000), 1)
        most = min(MAX_TAPS, MAX_TAIL_MS * rate // 1000)
        if length > most:
            raise ConfigError(f"filter.taps is {length}, over 1 s of tail at {rate} Hz. Use {most} or fewer.")
        self.rate, self.last_sound = rate, -NEVER
        self.searches, self.tracks_drift = config.delay.search, config.drift.enabled
        fixed = round(config.delay.fixed_ms * rate / 1000)
        searched = round(config.delay.max_ms * rate / 1000) if self.searches else 0
        longest = fixed + searched + round(SLACK_S * rate)
        reach = round(0.32 * rate)
        self.filter = f = EchoFilter(config, rate, channels, length, DelayLine(fixed, longest), reach)
        self.lead = min(round(LEAD_S * rate), f.slow.length // 4)
        self.replay = round(REPLAY_S * rate / f.block) * f.block if self.searches else 0
        history = self.replay + length + f.bank.span + 6 * f.block
        self.mic, self.ref = Ring(max(history, reach), reach), Ring(history + longest, 4 * f.block, channels)
        self.search = delay_search.DelaySearch(rate, fixed, searched, channels)
        self.jump = JumpDetector(rate, f.block, self.searches)
        self.tracker = drift.DriftTracker(rate, f.block)
        self.smoothing = 1 - math.exp(-f.block / rate / LEVEL_MEMORY_S)


@kernel
def cancel(linear: Linear, count: int) -> Samples:
    """Return the residual of the `count` samples just written, which lie within one block."""
    f, start = linear.filter, linear.now
    linear.now += count
    if f.time < start - start % f.block:
        return since(linear.mic, 0, start)
    advance(f, linear.mic, linear.ref, linear.now)
    return since(f.residual if is_subtracting(linear) else linear.mic, 0, start)


@kernel
def is_subtracting(linear: Linear) -> bool:
    """Under step control, the microphone passes untouched until there is an echo to remove."""
    return linear.filter.time == linear.now and (linear.echo_found or not linear.filter.controlled)


@kernel
def may_hold_echo(linear: Linear) -> bool:
    """False while the far end is silent, and once it has talked for a while with no echo, as on headphones."""
    line = linear.filter.line
    horizon = (line.delay if linear.echo_found else line.longest) + RINGING_S * linear.rate
    return linear.now - linear.last_sound < horizon and (linear.echo_found or linear.unconfirmed_s < NO_ECHO_S)


@kernel
def supervise(linear: Linear) -> None:
    """Close a block: adapt what adapts once a block, look for the delay, and go on with any replay."""
    f = linear.filter
    if f.time == linear.now:
        _finish_block(linear)
    energy = _block_energy(linear.ref, f.channels, linear.now, f.block) / f.channels
    if energy > (QUIET * linear.ref_power if linear.echo_found else SILENCE * f.block):
        linear.last_sound = linear.now
    if linear.searches:
        _search(linear)
    for _ in range(REPLAY_BLOCKS):
        if f.time < linear.now:
            advance(f, linear.mic, linear.ref, f.time + f.block)
            _finish_block(linear)


@kernel
def _finish_block(linear: Linear) -> None:
    f = linear.filter
    sounding = _measure_levels(linear)
    shift = 0.0
    if linear.searches and f.controlled and linear.fitted > FOUND_ERLE:
        shift = find_jump(linear.jump, f.mix, linear.mic, f.estimate, f.time)
    hold = shift != 0 or is_suspicious(linear.jump)
    finish_block(f, hold)
    if shift != 0 and 0 <= f.line.delay + shift <= f.line.longest:
        f.line.delay += shift
        seek(f, linear.mic, linear.ref, f.time)
        delay_search.clear(linear.search)
        linear.tracker.lateness_variance += 0.1
        linear.error_power = min(linear.error_power, linear.mic_power / linear.fitted)
        linear.jumps += 1
    elif linear.tracks_drift and linear.echo_found and linear.sound_s >= _drift_wait_s(linear):
        f.line.slope = drift.steer(linear.tracker, f.error, f.estimate, f.time, f.mix.leak * sounding)
    if sounding:
        _review(linear)


@kernel
def _drift_wait_s(linear: Linear) -> float:
    """A half-learned filter lacks the echo's late part, which looks like lateness.

    That matters most with no delay to spare, where the delay line's kernels are short and poor.
    """
    return DRIFT_WAIT_S if linear.filter.line.delay >= HALF_WIDTH or linear.filter.line.slope else TIGHT_DRIFT_WAIT_S


@kernel
def _measure_levels(linear: Linear) -> bool:
    """Follow the mean powers, and say whether the far end sounded in this block."""
    f = linear.filter
    ref_power = _block_energy(f.aligned, f.channels, f.time, f.block) / f.channels
    if ref_power <= ACTIVE * linear.ref_power:
        linear.ref_power *= 1 - 0.02 * linear.smoothing
        linear.mic_power *= 1 - 0.02 * linear.smoothing
        linear.error_power *= 1 - 0.02 * linear.smoothing
        return False
    linear.louder_s = 0.0 if ref_power > LOUDER * linear.loudest_ref else linear.louder_s + f.block / linear.rate
    linear.loudest_ref = max(linear.loudest_ref * (1 - 0.1 * linear.smoothing), ref_power)
    linear.sound_s += f.block / linear.rate
    linear.unconfirmed_s += f.block / linear.rate
    linear.ref_power += linear.smoothing * (ref_power - linear.ref_power)
    linear.mic_power += linear.smoothing * (_block_energy(linear.mic, 1, f.time, f.block) - linear.mic_power)
    linear.error_power += linear.smoothing * (_block_energy(f.error, 1, f.time, f.block) - linear.error_power)
    linear.fitted = max(linear.fitted * (1 - 0.2 * linear.smoothing), linear.mic_power / (linear.error_power + TINY))
    return True


@kernel
def _block_energy(signal: Ring, rows: int, end: int, size: int) -> float:
    energy = 0.0
    for row in range(rows):
        samples = since(signal, row, end - size)[:size]
        energy += dot(samples, samples)
    return energy


@kernel
def _review(linear: Linear) -> None:
    """Decide whether an echo has been found, and start over if learning began on a wrong footing."""
    f = linear.filter
    coupling = linear.mic_power / (linear.ref_power + TINY)
    if linear.search.found >= 0 or linear.mic_power > FOUND_ERLE * linear.error_power:
        linear.unconfirmed_s = 0.0
    elif linear.searches and linear.unconfirmed_s > LOST_S:
        linear.echo_found = linear.locked = False
    if not f.controlled:
        linear.echo_found = linear.locked or linear.mic_power > FOUND_ERLE * linear.error_power
        if f.coupling < coupling / COUPLING_RANGE:
            f.coupling = coupling
        return
    misjudged = not f.coupling / COUPLING_RANGE <= coupling <= f.coupling * COUPLING_RANGE
    if linear.locked:
        misjudged = misjudged and linear.louder_s < JUDGING_S
    unproven = linear.fitted < PROVEN_ERLE
    if linear.error_power > (WORSE if misjudged and unproven else DIVERGED) * linear.mic_power:
        _start_over(linear, coupling)
    elif misjudged and unproven:
        expect_coupling(f, coupling)
    elif linear.mic_power > FOUND_ERLE * linear.error_power and linear.sound_s > 0.15:
        linear.echo_found = True


@kernel
def _start_over(linear: Linear, coupling: float) -> None:
    forget_path(linear.filter, coupling)
    drift.start_over(linear.tracker)
    linear.filter.line.slope = 0.0
    linear.error_power = linear.mic_power
    linear.fitted = 0.0
    linear.sound_s = linear.jump.suspect_blocks = 0
    linear.echo_found = linear.locked


@kernel
def _search(linear: Linear) -> None:
    f, search = linear.filter, linear.search
    resting = linear.locked and linear.mic_power > SETTLED_ERLE * linear.error_power
    if resting and not linear.resting:
        delay_search.clear(search)
    linear.resting = resting
    delay_search.listen(search, linear.mic, linear.ref, linear.now, not resting)
    if search.found < 0 or f.time < linear.now:
        return
    position = search.found - f.line.delay
    if linear.locked:
        covered = -linear.lead < position < f.slow.length - linear.lead
        if covered or search.lead < RELOCK_LEAD or linear.mic_power > PROVEN_ERLE * linear.error_power:
            return
    _lock(linear, max(search.found - linear.lead, search.offset))


@kernel
def _lock(linear: Linear, delay: int) -> None:
    """Move to a newly found delay, and go back to learn from the history."""
    f = linear.filter
    start = max(linear.now - linear.replay, 0)
    ref_energy = product = 0.0
    for end in range(start + f.block, linear.now + 1, f.block):
        ref_block = _block_energy(linear.ref, f.channels, end - delay - linear.lead, f.block) / f.channels
        product += ref_block * _block_energy(linear.mic, 1, end, f.block)
        ref_energy += ref_block * ref_block
    _start_over(linear, product / (ref_energy + TINY * TINY))
    linear.mic_power = linear.error_power = linear.ref_power = linear.loudest_ref = 0.0
    f.line.delay = delay
    seek(f, linear.mic, linear.ref, start)
    linear.locked = linear.echo_found = True
    linear.locks += 1

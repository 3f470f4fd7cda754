"""The linear canceller: keeps the reference aligned with its echo, and runs the filters on it."""

from aec.dsp import delay_search, drift
from aec.dsp.delay_jump import REACH_S, JumpDetector, find_jump, is_suspicious
from aec.dsp.delay_line import HALF_WIDTH, DelayLine
from aec.dsp.echo_filter import EchoFilter, advance, expect_coupling, finish_block, forget_path, seek
from aec.dsp.levels import SOUND, Levels, block_energy, erle, measure, measure_output
from aec.dsp.mixer import is_audible
from aec.dsp.native import Samples, State, kernel
from aec.dsp.ring import Ring, since
from aec.dsp.vectors import TINY
from aec.errors import ConfigError
from aec.settings import MAX_TAIL_MS, MAX_TAPS, Config

LEAD_S = 0.006  # Taps kept ahead of the echo's peak, for the loudspeaker's own ringing.
SLACK_S = 0.25  # Room for drift past the longest delay searched.
REPLAY_S = 1.0  # After a lock the filters learn from this much history,
REPLAY_BLOCKS = 16  # this many blocks for each new one, so that no callback runs long.
RELOCK_LEAD = 2.0  # Leaving a lock that has worked takes a clearer peak than finding the first.
FAINT_S = 1.0  # A jump goes unnoticed in a faint estimate, so the filter holds still, but for no longer than this.
JUMP_VARIANCE = 0.1  # Of a jump's measured size, in samples squared.

# The filter's ERLE, as a ratio, at which it...
DIVERGED = 0.25  # starts over in any case,
WORSE = 0.5  # starts over if it misjudged the coupling,
FOUND = 1.5  # has found an echo, after FOUND_AFTER_S of sound,
PROVEN = 4.0  # is trusted over the delay search and over a changed coupling,
SETTLED = 10.0  # lets the search rest.
FOUND_AFTER_S = 0.15
COUPLING_RANGE = 4.0  # A coupling this far from the expected one was misjudged.
JUDGING_S = 0.3  # Once locked, that is asked only this soon after the far end grew louder, or a voice would count.

# A half-learned filter lacks the echo's late part, which looks like drift. That harms most with
# no delay to spare, where the delay line's kernels are short and poor.
DRIFT_WAIT_S, TIGHT_DRIFT_WAIT_S = 0.15, 3.0

# A good filter whose estimate is plainly missing from the microphone has lost the echo. Until the jump is
# found, that echo would pass for a voice, so the suppressor is told. Briefly and rarely: it may be a voice.
MISSED_GAIN = 0.5
ALARM_S, ALARM_REST_S = 0.25, 1.5

SILENCE = 1e-7  # Mean power: -70 dBFS. Until an echo is found, a fainter reference counts as silent.
QUIET = 1e-5  # After that, one under this share of its mean power.
RINGING_S = 0.5  # How long a room may sound after the reference has fallen silent.
NO_ECHO_S = 2.5  # Of far-end sound with no sign of an echo: then there is none,
LOST_S = 6.0  # or one that was found has gone.
NEW_TALKER = 30.0  # Times the loudest power so far. That hiss had no echo says nothing of the speech after it.


class Linear(State):
    rate: int
    now: int
    mic: Ring
    ref: Ring
    filter: EchoFilter
    levels: Levels
    search: delay_search.DelaySearch
    jump: JumpDetector
    tracker: drift.DriftTracker
    searches: bool
    tracks_drift: bool
    locked: bool
    echo_found: bool
    resting: bool
    unconfirmed_s: float  # Far-end sound since the echo last showed.
    last_sound: int  # When the reference, before any delay, last stood above silence.
    faint_s: float  # For how long the estimate has been too faint to judge.
    alarm_end: int  # Until then the echo is known to be elsewhere than the filter has it.
    lead: int
    peak_tap: int  # Where in the filter the search put the echo's peak.
    replay: int
    locks: int
    jumps: int

    def __init__(self, config: Config, rate: int, channels: int) -> None:
        length = config.filter.taps or max(round(config.filter.tail_ms * rate / 1000), 1)
        most = min(MAX_TAPS, MAX_TAIL_MS * rate // 1000)
        if length > most:
            raise ConfigError(f"filter.taps is {length}, over 1 s of tail at {rate} Hz. Use {most} or fewer.")
        self.rate, self.searches, self.tracks_drift = rate, config.delay.search, config.drift.enabled
        fixed = round(config.delay.fixed_ms * rate / 1000)
        searched = round(config.delay.max_ms * rate / 1000) if self.searches else 0
        longest = fixed + searched + round(SLACK_S * rate)
        reach = round(REACH_S * rate)
        self.filter = f = EchoFilter(config, rate, channels, length, DelayLine(fixed, longest), reach)
        self.lead = min(round(LEAD_S * rate), f.slow.length // 4)
        self.replay = round(REPLAY_S * rate / f.block) * f.block if self.searches else 0
        history = self.replay + length + f.bank.span + 6 * f.block
        self.mic, self.ref = Ring(max(history, reach), reach), Ring(history + longest, 4 * f.block, channels)
        self.levels = Levels(f.block_s)
        self.search = delay_search.DelaySearch(rate, fixed, searched, channels)
        self.jump = JumpDetector(rate, f.block, self.searches)
        self.tracker = drift.DriftTracker(rate, f.block)
        self.last_sound = -longest - rate


@kernel
def cancel(linear: Linear, count: int) -> Samples:
    """Return the residual from the first of the `count` samples just written, which lie within one block."""
    f, start = linear.filter, linear.now
    linear.now += count
    if f.time >= start - start % f.block:
        advance(f, linear.mic, linear.ref, linear.now)
    return since(f.residual if is_subtracting(linear) else linear.mic, 0, start)


@kernel
def is_subtracting(linear: Linear) -> bool:
    """During a replay the microphone passes untouched, and under step control until an echo is found."""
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
    measure_output(linear.levels, block_energy(linear.mic, 1, linear.now, f.block))
    silence = QUIET * linear.levels.ref if linear.echo_found else SILENCE * f.block
    if block_energy(linear.ref, f.channels, linear.now, f.block) > silence:
        linear.last_sound = linear.now
    if linear.searches:
        _search(linear)
    for _ in range(REPLAY_BLOCKS):
        if f.time < linear.now:
            advance(f, linear.mic, linear.ref, f.time + f.block)
            _finish_block(linear)


@kernel
def _finish_block(linear: Linear) -> None:
    f, levels = linear.filter, linear.levels
    ref, mic = block_energy(f.aligned, f.channels, f.time, f.block), block_energy(linear.mic, 1, f.time, f.block)
    if ref > NEW_TALKER * levels.loudest_ref:
        linear.unconfirmed_s = 0.0
    measure(levels, 0.0 if f.muted else ref, mic, block_energy(f.error, 1, f.time, f.block))
    shift, watching = 0.0, linear.searches and f.controlled and levels.best_erle > FOUND
    if watching:
        shift = find_jump(linear.jump, f.mix, linear.mic, f.estimate, f.time)
    linear.faint_s = 0.0 if is_audible(f.mix) else linear.faint_s + (f.block_s if ref > 0 else 0.0)
    if linear.faint_s >= FAINT_S:
        linear.jump.suspect_blocks = 0
    unheard = levels.best_erle > PROVEN and not is_audible(f.mix) and linear.faint_s < FAINT_S
    finish_block(f, watching and (shift != 0 or unheard or is_suspicious(linear.jump)))
    missed = is_suspicious(linear.jump) and f.mix.gain < MISSED_GAIN and levels.best_erle > SETTLED
    if missed and f.time > linear.alarm_end + ALARM_REST_S * linear.rate:
        linear.alarm_end = f.time + int(ALARM_S * linear.rate)
    wait_s = DRIFT_WAIT_S if f.line.delay >= HALF_WIDTH or f.line.slope else TIGHT_DRIFT_WAIT_S
    if shift != 0 and 0 <= f.line.delay + shift <= f.line.longest:
        _follow_jump(linear, shift)
    elif linear.tracks_drift and linear.echo_found and levels.sound_s >= wait_s:
        f.line.slope = drift.steer(linear.tracker, f.error, f.estimate, f.time, f.mix.leak * levels.sounding)
    if levels.sounding:
        _review(linear)


@kernel
def _follow_jump(linear: Linear, shift: float) -> None:
    f, levels = linear.filter, linear.levels
    f.line.delay += shift
    seek(f, linear.mic, linear.ref, f.time)
    delay_search.clear(linear.search)
    linear.tracker.lateness_variance += JUMP_VARIANCE
    levels.error = min(levels.error, levels.mic / levels.best_erle)
    linear.alarm_end = min(linear.alarm_end, f.time + f.block)
    linear.jump.suspect_blocks = 0
    linear.jumps += 1


@kernel
def _review(linear: Linear) -> None:
    """Decide whether there is an echo, and start over if learning began on a wrong footing."""
    f, levels = linear.filter, linear.levels
    achieved, coupling = erle(levels), levels.mic / (levels.ref + TINY)
    linear.unconfirmed_s = 0.0 if linear.search.found >= 0 or achieved > FOUND else linear.unconfirmed_s + f.block_s
    if achieved > FOUND and levels.sound_s > FOUND_AFTER_S:
        linear.echo_found = True
    elif linear.searches and linear.unconfirmed_s > LOST_S:
        linear.echo_found = linear.locked = False
    misjudged = not f.coupling / COUPLING_RANGE <= coupling <= f.coupling * COUPLING_RANGE
    misjudged = misjudged and levels.best_erle < PROVEN and (not linear.locked or levels.louder_s < JUDGING_S)
    learned_on_hiss = misjudged and coupling < f.coupling / COUPLING_RANGE**2
    if f.controlled and (learned_on_hiss or achieved < (WORSE if misjudged else DIVERGED)):
        _start_over(linear, coupling)
    elif misjudged:
        expect_coupling(f, coupling)


@kernel
def _start_over(linear: Linear, coupling: float) -> None:
    forget_path(linear.filter, coupling)
    drift.start_over(linear.tracker)
    levels = linear.levels
    levels.error = levels.mic
    levels.best_erle = levels.sound_s = linear.filter.line.slope = 0.0
    linear.jump.suspect_blocks = 0
    linear.echo_found = linear.locked


@kernel
def _search(linear: Linear) -> None:
    f, search, achieved = linear.filter, linear.search, erle(linear.levels)
    resting = linear.locked and achieved > SETTLED
    if resting and not linear.resting:
        delay_search.clear(search)
    linear.resting = resting
    pace = delay_search.CALM if linear.locked else delay_search.EAGER
    if is_suspicious(linear.jump) and linear.levels.best_erle > SETTLED:
        pace = delay_search.URGENT
    delay_search.listen(search, linear.mic, linear.ref, linear.now, delay_search.RESTING if resting else pace)
    if search.found < 0 or f.time < linear.now:
        return
    shift = search.found - f.line.delay - linear.peak_tap
    covered = -linear.lead < search.found - f.line.delay < f.slow.length - linear.lead
    failing = achieved < PROVEN or is_suspicious(linear.jump)
    needed_lead = RELOCK_LEAD if linear.levels.best_erle > FOUND else 0.0
    if linear.locked and (covered or search.lead < needed_lead or not failing):
        return
    if linear.locked and linear.levels.best_erle > SETTLED and f.line.delay + shift >= 0:
        _follow_jump(linear, shift)  # The path was good, and most likely still is.
        linear.tracker.lateness_variance += search.factor**2
    else:
        _lock(linear, max(search.found - linear.lead, search.offset))


@kernel
def _lock(linear: Linear, delay: int) -> None:
    """Move to a newly found delay, and go back to learn from the history, from its first real sound on."""
    f, levels = linear.filter, linear.levels
    start = max(linear.now - linear.replay, 0)
    product = square = total = 0.0
    for end in range(start + f.block, linear.now + 1, f.block):
        ref = block_energy(linear.ref, f.channels, end - delay - linear.lead, f.block)
        product += ref * block_energy(linear.mic, 1, end, f.block)
        square, total = square + ref * ref, total + ref
    faint = SOUND * square / (total + TINY)
    while start < linear.now and block_energy(linear.ref, f.channels, start + f.block - delay, f.block) < faint:
        start += f.block
    levels.ref = levels.mic = levels.loudest_ref = 0.0
    linear.locked = True
    _start_over(linear, product / (square + TINY * TINY))
    f.line.delay, linear.peak_tap = delay, linear.search.found - delay
    seek(f, linear.mic, linear.ref, start)
    linear.locks += 1

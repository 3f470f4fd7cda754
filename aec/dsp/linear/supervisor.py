"""Decides, once a block, when to lock on a delay, replay history, follow a jump or start over."""

from aec.dsp.alignment import delay_search, drift
from aec.dsp.alignment.delay_line import HALF_WIDTH
from aec.dsp.alignment.jumps import dismiss, find_jump, is_suspicious
from aec.dsp.common.vectors import TINY
from aec.dsp.linear.echo_filter import advance, expect_coupling, finish_block, forget_path, seek
from aec.dsp.linear.levels import SOUND, block_energy, erle, measure, measure_output
from aec.dsp.linear.mixer import is_audible, missing_share
from aec.dsp.linear.stage import Linear
from aec.native import kernel

REPLAY_BLOCKS = 16  # A replay takes this many blocks for each new one, so that no callback runs long.
RELOCK_MARGIN = 2.0  # Leaving a lock that has worked takes a clearer peak than finding the first.
FAINT_S = 1.0  # A jump goes unnoticed in a faint estimate, so the filter holds still, but for no longer than this.
JUMP_VARIANCE = 0.1  # Of a jump's measured size, in samples squared.

# The filter's ERLE, as a ratio, at which it...
DIVERGED = 0.25  # starts over in any case,
WORSE = 0.5  # starts over if it misjudged the coupling,
FOUND = 1.5  # has found an echo, after FOUND_AFTER_S of sound,
PROVEN = 4.0  # is trusted over the delay search and over a changed coupling,
SETTLED = 10.0  # lets the search pause.
FOUND_AFTER_S = 0.15
COUPLING_RANGE = 4.0  # A coupling this far from the expected one was misjudged.
JUDGING_S = 0.3  # Once locked, that is asked only this soon after the far end grew louder, or a voice would count.

# A half-learned filter lacks the echo's late part, which looks like drift. That harms most with
# no delay to spare, where the delay line's kernels are short and poor.
DRIFT_WAIT_S, TIGHT_DRIFT_WAIT_S = 0.15, 3.0

# A good filter whose estimate is plainly missing from the microphone has lost the echo. Until the jump is
# found, that echo would pass for a voice, so the suppressor is told. Briefly and rarely: it may be a voice.
MISSED_GAIN = 0.5
LOST_NOTICE_S, LOST_NOTICE_GAP_S = 0.25, 1.5

SILENCE = 1e-7  # Mean power: -70 dBFS. Until an echo is found, a fainter reference counts as silent.
QUIET = 1e-5  # After that, one under this share of its mean power.
LOST_S = 6.0  # Of far-end sound with no sign of the echo that was found: then it has gone.
NEW_TALKER = 30.0  # Times the loudest power so far. That hiss had no echo says nothing of the speech after it.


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
    if watching and is_audible(f.mix):
        shift = find_jump(linear.jump, missing_share(f.mix), linear.mic, f.estimate, f.time)
    linear.faint_s = 0.0 if is_audible(f.mix) else linear.faint_s + (f.block_s if ref > 0 else 0.0)
    if linear.faint_s >= FAINT_S:
        dismiss(linear.jump)
    unheard = levels.best_erle > PROVEN and not is_audible(f.mix) and linear.faint_s < FAINT_S
    finish_block(f, watching and (shift != 0 or unheard or is_suspicious(linear.jump)))
    missed = is_suspicious(linear.jump) and f.mix.gain < MISSED_GAIN and levels.best_erle > SETTLED
    if missed and f.time > linear.lost_until + LOST_NOTICE_GAP_S * linear.rate:
        linear.lost_until = f.time + int(LOST_NOTICE_S * linear.rate)
    wait_s = DRIFT_WAIT_S if f.line.delay >= HALF_WIDTH or f.line.slope else TIGHT_DRIFT_WAIT_S
    if shift != 0 and 0 <= f.line.delay + shift <= f.line.longest:
        _follow_jump(linear, shift)
    elif linear.tracks_drift and linear.echo_found and levels.sound_s >= wait_s:
        f.line.slope = drift.track(linear.tracker, f.error, f.estimate, f.time, f.mix.leak * levels.sounding)
    if levels.sounding:
        _review(linear)


@kernel
def _follow_jump(linear: Linear, shift: float) -> None:
    f, levels = linear.filter, linear.levels
    f.line.delay += shift
    seek(f, linear.mic, linear.ref, f.time)
    delay_search.clear(linear.search)
    drift.expect_lateness(linear.tracker, JUMP_VARIANCE)
    levels.error = min(levels.error, levels.mic / levels.best_erle)
    linear.lost_until = min(linear.lost_until, f.time + f.block)
    dismiss(linear.jump)


@kernel
def _review(linear: Linear) -> None:
    """Decide whether there is an echo, and start over if learning began on a wrong footing."""
    f, levels = linear.filter, linear.levels
    achieved, coupling = erle(levels), levels.mic / (levels.ref + TINY)
    confirmed = linear.search.estimate.delay_samples >= 0 or achieved > FOUND
    linear.unconfirmed_s = 0.0 if confirmed else linear.unconfirmed_s + f.block_s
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
    dismiss(linear.jump)
    linear.echo_found = linear.locked


@kernel
def _search(linear: Linear) -> None:
    f, search, achieved = linear.filter, linear.search, erle(linear.levels)
    paused = linear.locked and achieved > SETTLED
    if paused and not linear.search_paused:
        delay_search.clear(search)
    linear.search_paused = paused
    pace = delay_search.SLOW if linear.locked else delay_search.FAST
    if is_suspicious(linear.jump) and linear.levels.best_erle > SETTLED:
        pace = delay_search.FASTEST
    delay_search.update(search, linear.mic, linear.ref, linear.now, delay_search.PAUSED if paused else pace)
    found = search.estimate
    if found.delay_samples < 0 or f.time < linear.now:
        return
    shift = found.delay_samples - f.line.delay - linear.peak_tap
    covered = -linear.lead < found.delay_samples - f.line.delay < f.main.fir.length - linear.lead
    failing = achieved < PROVEN or is_suspicious(linear.jump)
    needed_margin = RELOCK_MARGIN if linear.levels.best_erle > FOUND else 0.0
    if linear.locked and (covered or found.margin < needed_margin or not failing):
        return
    if linear.locked and linear.levels.best_erle > SETTLED and f.line.delay + shift >= 0:
        _follow_jump(linear, shift)  # The path was good, and most likely still is.
        drift.expect_lateness(linear.tracker, float(found.step_samples**2))
    else:
        _lock(linear, max(found.delay_samples - linear.lead, linear.fixed_delay))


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
    f.line.delay, linear.peak_tap = delay, linear.search.estimate.delay_samples - delay
    seek(f, linear.mic, linear.ref, start)

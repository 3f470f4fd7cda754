"""Decides, once a block, what the filter should be learning.

No belief of its own can lock in, because two checks outside the filter go on in every state:
`watch` searches what the filter leaves for echo, and `recall` tries the paths that worked before.
"""

from aec.dsp.alignment import drift
from aec.dsp.alignment.delay_line import HALF_WIDTH
from aec.dsp.common.vectors import TINY
from aec.dsp.linear import late_tail, overflow, proving, recall, watch
from aec.dsp.linear.echo_filter import advance, finish_block
from aec.dsp.linear.learned_path import expect_coupling
from aec.dsp.linear.levels import erle
from aec.dsp.linear.locking import FOUND, start_over
from aec.dsp.linear.monitoring import measure_block, measure_call
from aec.dsp.linear.stage import Linear
from aec.native import kernel

REPLAY_BLOCKS = 16  # A replay takes this many blocks for each new one, so that no callback runs long.

# The filter's ERLE, as a ratio, at which it...
DIVERGED = 0.25  # starts over in any case,
WORSE = 0.5  # and starts over if it misjudged the coupling.
FOUND_AFTER_S = 0.15  # Of far-end sound. Any filter can fit less.
COUPLING_RANGE = 4.0  # A coupling this far from the expected one was misjudged.
JUDGING_S = 0.3  # Once locked, that is asked only this soon after the far end grew louder, or a voice would count.
LOST_S = 6.0  # Of far-end sound with no sign of the echo that was found: then it has gone.

# A half-learned filter lacks the echo's late part, which looks like drift. That harms most with
# no delay to spare, where the delay line's kernels are short and poor.
DRIFT_WAIT_S, TIGHT_DRIFT_WAIT_S = 0.15, 3.0


@kernel
def supervise(linear: Linear) -> None:
    """Close a block: adapt what adapts once a block, make the two checks, and go on with any replay."""
    f = linear.filter
    if f.time == linear.now:
        _finish_block(linear)
    measure_call(linear)
    if f.time == linear.now:
        recall.try_copies(linear)
    watch.look_for_echo(linear)
    for _ in range(REPLAY_BLOCKS):
        if f.time < linear.now:
            advance(f, linear.mic, linear.ref, f.time + f.block)
            _finish_block(linear)


@kernel
def _finish_block(linear: Linear) -> None:
    f, levels = linear.filter, linear.levels
    measure_block(linear)
    finish_block(f)
    if linear.on_probation:  # The path is held still, so that the shadow can show it up.
        f.control.wander = f.tail.wander = 0.0
    wait_s = DRIFT_WAIT_S if f.line.delay >= HALF_WIDTH or f.line.slope else TIGHT_DRIFT_WAIT_S
    if f.frozen:
        f.line.slope = drift.coast(linear.tracker)
    elif linear.tracks_drift and linear.echo_found and (linear.on_probation or levels.sound_s >= wait_s):
        lag = late_tail.mean_lag(f.tail, f.path_energy)
        f.line.slope = drift.track(linear.tracker, f.error, f.estimate, f.time, f.mix.leak * levels.sounding, lag)
    if f.controlled and overflow.has_overflowed(linear):
        overflow.recover(linear)
    elif levels.sounding and levels.last_mic > 0:
        _review(linear)


@kernel
def _review(linear: Linear) -> None:
    """Decide whether there is an echo, and start over if learning began on a wrong footing."""
    f, levels = linear.filter, linear.levels
    achieved, coupling = 1.0 if f.frozen else erle(levels), levels.mic / (levels.ref + TINY)
    works_in_a_pause = f.trusted and not f.presence.missing and levels.last_mic > proving.PROVEN * levels.last_error
    confirmed = achieved > FOUND or works_in_a_pause or watch.sees_echo(linear)
    linear.unconfirmed_s = 0.0 if confirmed else linear.unconfirmed_s + f.block_s
    if linear.own_voice or (linear.searches and linear.unconfirmed_s > LOST_S):
        linear.echo_found = linear.locked = False
        linear.waits = f.presence.absent and not linear.own_voice
    elif achieved > FOUND and levels.sound_s > FOUND_AFTER_S and not linear.waits:
        linear.echo_found = True
    if f.frozen or linear.own_voice:
        return
    proving.keep_if_proven(linear)
    watch.expect_what_is_left(linear)
    misjudged = not f.coupling / COUPLING_RANGE <= coupling <= f.coupling * COUPLING_RANGE
    misjudged = misjudged and not f.trusted and (not linear.locked or levels.louder_s < JUDGING_S)
    learned_on_hiss = misjudged and coupling < f.coupling / COUPLING_RANGE**2
    if f.controlled and (learned_on_hiss or achieved < (WORSE if misjudged else DIVERGED)):
        start_over(linear, coupling)
    elif misjudged:
        expect_coupling(f, coupling)

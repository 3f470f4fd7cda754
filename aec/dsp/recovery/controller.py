"""Moves between the `states`, once a block, by what the candidates have found.

Every change of state within an engine's run is a call of `enter` in this file, and a row of the table in
docs/architecture.md. The filter cannot get stuck on a wrong path, because the search and the saved paths are weighed in
every state.
"""

import math

from aec.dsp.alignment import drift
from aec.dsp.common.ring import carry
from aec.dsp.common.vectors import copy
from aec.dsp.linear import levels, overflow, presence
from aec.dsp.linear.echo_filter import advance, assume_errors, is_frozen, seek
from aec.dsp.linear.learned_path import expect_coupling, expect_late_error, peak_tap, read_path
from aec.dsp.linear.stage import finish_block
from aec.dsp.recovery import current_path, far_end, new_echo, no_echo, saved_match, saved_paths, states, switching
from aec.dsp.recovery.candidates import ENVELOPE_MATCH_SCORE, follow_gaps, weigh_candidates
from aec.dsp.recovery.stage import Recovery
from aec.dsp.recovery.states import ABSENT, LEARNING, MIXED, ON_TRIAL, SEARCHING, TRACKING, UNALIGNED, WAITING
from aec.native import Samples, entry, kernel

REPLAY_BLOCKS = 16  # A replay takes this many blocks for each new one, so that no callback runs long.
SAVED_PATH_LEARNING_S = 3.0  # A saved path counts as this much learning. No trial of one lasts longer.
EAGER_MATCHING_S = 1.0  # A room from another call is tried at every block, until the filter has learned for this long.
EARLY_ECHO_S = 0.03  # Most of an echo's energy comes within this time of its peak.
# If the residual's envelope follows the reference, the late taps are wrong by this many times its power.
LATE_ERROR_RATIO = 2.5


@kernel
def supervise(r: Recovery) -> None:
    """Call it at the end of each block. It weighs the candidates, changes the state, and goes on with any replay."""
    linear, f = r.linear, r.linear.filter
    if f.time == linear.now:
        _finish_filter_block(r)
    weigh_candidates(r)
    f.guidance.voice_returns = r.voice.returns_soon
    if f.time == linear.now:
        _switch_to_winner(r)
    for _ in range(REPLAY_BLOCKS):
        if f.time < linear.now:
            advance(f, linear.mic, linear.ref, f.time + f.block)
            _finish_filter_block(r)


@kernel
def enter(r: Recovery, state: int) -> None:
    r.state, r.entered_at, r.state_sound_s = state, r.linear.now, 0.0
    states.guide(r.linear.filter.guidance, state)


@kernel
def _finish_filter_block(r: Recovery) -> None:
    """Make the changes of state that follow from the filter's own results. A replay's blocks come here too."""
    linear, f, paths = r.linear, r.linear.filter, r.paths
    finish_block(linear)
    follow_gaps(r)
    heard = linear.levels.sounding and linear.levels.last_mic > 0
    r.state_sound_s += heard * f.block_s
    if f.controlled and overflow.has_overflowed(linear):
        overflow.clear_averages(linear)
        _start_over(r)
        seek(f, linear.mic, linear.ref, f.time)
    elif r.state in (TRACKING, ON_TRIAL) and f.presence.absent:
        r.mishap_at = f.time
        enter(r, WAITING if r.state == ON_TRIAL else ABSENT)
    elif r.state == ABSENT and not f.presence.absent:
        enter(r, TRACKING)
    elif r.state == WAITING and not f.presence.absent and _waiting_path_fits(r):
        adopt_saved_path(r, paths.newest, paths.delays[paths.newest])
    elif heard and not is_frozen(f) and r.state not in (WAITING, MIXED):
        _review_path(r)


@kernel
def _waiting_path_fits(r: Recovery) -> bool:
    """Whether a saved path explains the microphone, or has helped for a while.

    For a moment, a vowel fits many rooms.
    """
    heard, most = r.linear.levels, saved_match.expected_misfit(saved_paths.newest_leak(r.paths), WAITING)
    return heard.last_error < most * heard.last_mic or (
        saved_paths.has_untried(r.paths) and heard.sound_s >= EAGER_MATCHING_S
    )


@kernel
def _review_path(r: Recovery) -> None:
    """Judge the filter's path, after a block from which it learned."""
    linear, f, trial = r.linear, r.linear.filter, r.trial
    current_path.weigh(trial, linear.levels)
    if f.controlled and current_path.has_diverged(linear.levels):
        _start_over(r)
    elif current_path.misjudged_coupling(linear) and not r.voice.returns:
        expect_coupling(f, current_path.coupling(linear.levels))
    elif r.state == SEARCHING and current_path.fits(linear.levels) and not r.voice.returns:
        enter(r, UNALIGNED if r.new_echo.acts else LEARNING)
    elif r.state == ON_TRIAL:
        if (
            current_path.is_confirmed(trial, saved_paths.newest_leak(r.paths))
            or r.state_sound_s > SAVED_PATH_LEARNING_S
        ):
            _trust(r)
    elif r.state in (LEARNING, TRACKING) and trial.proves:
        _save_path(r, 1 / trial.erle)
        if r.state == LEARNING:
            enter(r, TRACKING)
    # Wrong late taps show in the envelope, but give the search no peak.
    if r.state == TRACKING and trial.ended and r.envelopes.unexplained.score > ENVELOPE_MATCH_SCORE:
        expect_late_error(f, LATE_ERROR_RATIO / max(trial.best_erle, 1.0))


@kernel
def _switch_to_winner(r: Recovery) -> None:
    """Make the changes of state that follow from the other candidates."""
    linear, f = r.linear, r.linear.filter
    has_gone = states.has_echo(r.state) and linear.searches and r.no_echo.unconfirmed_s > no_echo.ECHO_LOST_AFTER_S
    if f.controlled and r.mixed.wins != (r.state == MIXED):
        _drop_path(r, MIXED if r.mixed.wins else SEARCHING)
    elif has_gone and r.state == ABSENT:
        enter(r, WAITING)
    elif has_gone or (r.state == UNALIGNED and r.voice.is_new):
        _drop_path(r, SEARCHING)
    elif r.state == ON_TRIAL and current_path.is_refuted(r.trial, linear, saved_paths.newest_leak(r.paths)):
        _learn_at(r, int(f.line.delay) + peak_tap(f))
    elif r.state != MIXED and not _restore_saved_path(r):
        _handle_new_echo(r)


@kernel
def _restore_saved_path(r: Recovery) -> bool:
    """Put a saved path into the filter if one wins, and return whether one did.

    Where jumps are expected, a half-learned path serves too: it shows where its echo has gone.
    """
    linear, paths, best = r.linear, r.paths, r.match.matcher.best
    is_half_learned = r.match.expects_jumps and r.state == LEARNING and not saved_paths.has_any(paths)
    if is_half_learned and linear.levels.helped_at == linear.now:
        _save_path(r, 0.0)
    has_path = saved_paths.has_any(paths) or (is_half_learned and linear.levels.helped_at > 0)
    may_change = linear.filter.controlled or r.state != TRACKING  # The paper's filter takes a path only at its start.
    opening = saved_paths.has_untried(paths) and linear.levels.sound_s < EAGER_MATCHING_S
    opening &= r.no_echo.unconfirmed_s < no_echo.NO_ECHO_AFTER_S
    # A vowel that has just returned matches the microphone's through any path, a pitch period later.
    may_match = has_path and may_change and far_end.may_echo(r.far_end, linear) and not r.voice.returns_soon
    slot = saved_match.find(r.match, paths, linear, r.state, opening, may_match)
    if slot < 0:
        return False
    r.matched_at, r.matched_misfit = linear.now, best.misfit
    if is_half_learned:
        r.mishap_at = linear.now
        _learn_at(r, int(best.delay) + linear.lead)
    else:
        adopt_saved_path(
            r, slot, switching.install_match(linear, saved_paths.taps_of(paths, slot), paths.leaks[slot], best)
        )
    return True


@kernel
def _handle_new_echo(r: Recovery) -> None:
    linear, found = r.linear, r.new_echo
    fails_trial = r.state == ON_TRIAL and current_path.leaves_much(r.trial, saved_paths.newest_leak(r.paths))
    verdict = new_echo.judge(found, linear, r.far_end, r.state, r.state_sound_s, fails_trial)
    if verdict == new_echo.REPLACES:
        _learn_at(r, found.delay_samples)
    elif verdict == new_echo.JOINS:
        switching.learn_beside(linear, found.delay_samples, found.energy, r.paths.draft)
    is_mishap = verdict == new_echo.REPLACES or (verdict == new_echo.JOINS and not found.may_be_voice)
    if is_mishap and saved_paths.has_any(r.paths):
        r.mishap_at = linear.now


@kernel
def _learn_at(r: Recovery, peak: int) -> None:
    """Start learning an echo with its peak at this delay.

    The replay goes back to when the last path stopped fitting.
    """
    linear, had_path = r.linear, states.is_aligned(r.state) and not saved_paths.has_untried(r.paths)
    if r.state == ON_TRIAL:  # As if its path had never been subtracted.
        carry(linear.mic, linear.unexplained, 1, linear.now)
    if r.state == WAITING:
        assume_errors(linear.filter, linear.mic, linear.now)
    earliest = had_path * max(linear.levels.explained_at, r.restored_at)
    most_coupling = 1 / r.voice.power_gain if r.voice.returns else math.inf  # A louder echo would howl.
    switching.learn_at(linear, peak, far_end.recent_coupling(r.far_end, linear, peak), earliest, most_coupling)
    current_path.restart(r.trial, False)
    new_echo.forget(r.new_echo)
    enter(r, LEARNING)


@kernel
def _start_over(r: Recovery) -> None:
    _drop_path(r, LEARNING if states.is_aligned(r.state) else SEARCHING)


@kernel
def _drop_path(r: Recovery, state: int) -> None:
    switching.start_over(r.linear, current_path.coupling(r.linear.levels), False)
    current_path.restart(r.trial, False)
    enter(r, state)


@kernel
def _save_path(r: Recovery, leak: float) -> None:
    read_path(r.linear.filter, r.paths.draft)
    saved_paths.keep_draft(r.paths, r.linear.filter.line.delay, leak, r.linear.now / r.linear.rate)


@kernel
def adopt_saved_path(r: Recovery, slot: int, delay: float) -> None:
    """Go on with a saved path that is in the filter, and fits. A path from another call is put on trial first."""
    linear = r.linear
    presence.assume(linear.filter.presence, False)
    saved_paths.take(r.paths, slot, delay, linear.now / linear.rate)
    new_echo.forget(r.new_echo)
    no_echo.forget(r.no_echo)
    saved_match.forget(r.match, linear.now)
    current_path.restart(r.trial, True)
    r.restored_at = linear.now
    if r.paths.untried[slot] and linear.filter.controlled:
        enter(r, ON_TRIAL)
    else:
        _trust(r)


@kernel
def _trust(r: Recovery) -> None:
    saved_paths.mark_tried(r.paths)
    levels.assume_learned(r.linear.levels, 1 / saved_paths.newest_leak(r.paths), SAVED_PATH_LEARNING_S)
    enter(r, TRACKING)


@entry
def give_saved_path(r: Recovery, taps: Samples, delay: float, leak: float) -> None:
    """Give a new stage a path from another call. It is subtracted as soon as the microphone holds its echo."""
    linear, f = r.linear, r.linear.filter
    copy(taps, r.paths.draft)
    saved_paths.keep_given(r.paths, delay, leak, f.block_s)
    drift.start_over(linear.tracker, False)
    if f.controlled:
        switching.install(linear, taps, delay, 1.0, leak)
        presence.assume(f.presence, True)
        f.mix.gain = 0.0
        r.unknown_echo_until = int(delay + peak_tap(f) + EARLY_ECHO_S * linear.rate)
        enter(r, WAITING)

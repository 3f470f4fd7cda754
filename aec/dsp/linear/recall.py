"""Tries the copies of proven paths on the newest sound, and has one restored if it fits the microphone better."""

import math

from aec.dsp.alignment import path_match
from aec.dsp.linear import mixer, paths, presence, proving
from aec.dsp.linear.learned_path import peak_tap, read_path
from aec.dsp.linear.locking import lock
from aec.dsp.linear.monitoring import EXPLAINED, MISFIT, NO_ECHO_S
from aec.dsp.linear.proving import PROVEN, SAME_ROOM
from aec.dsp.linear.restoring import PLAIN, keeps_gain, restore, take_up
from aec.dsp.linear.stage import Linear
from aec.native import kernel

ABOVE_FLOOR = 10.0  # Copies are tried on sound that the filter does not explain, at so many times the noise floor.
MUTED = 1e-6  # Of its usual power. Under it the microphone holds only the ringing of its high-pass.
TRIES, TRIES_A_BLOCK = 24.0, 0.125  # Tries are dear. A burst of them is allowed, and after it this rate.
OPENING_S = 1.0  # A copy from another call is tried at every block, until the filter has learned for so long.
SURE, LIKELY = 0.09, 0.03  # The evidence that a match needs: alone, or at the same delay as in the last try.
JUMP_EVIDENCE = 0.2  # This share of it will do if the echo has gone, and turns up at its old size.
UNPROVEN_EVIDENCE = 0.5  # And this share if there is no proven path to lose.
TELLING, CHANGED = 0.05, 1.6  # An estimate this large against the microphone is wrong if it is off by this factor.
PROMINENT, VANISHED = 0.2, 0.35  # And one this large has gone if the microphone holds under this share of it.
MOSTLY = 0.5  # Where jumps are expected, a match that leaves under this share is one.
EVIDENT = 0.2  # One that leaves under this share need not wait for the old echo to go missing.
LATER_PART = 0.6  # Of the window.
LASTING_S = 0.3  # A loose match that changes only the gain waits this long, since a limiter lets go sooner.
GAIN_RANGE = 30.0  # A match may be so many times louder, or its square times fainter.


@kernel
def try_copies(linear: Linear) -> None:
    """Call it after each block, replays aside."""
    f, levels, copies, matcher = linear.filter, linear.levels, linear.paths, linear.matcher
    if f.trusted and not f.controlled:  # The paper's filter takes a copy only to start with.
        return
    explains = levels.last_error < _expected_misfit(linear, copies.newest) * levels.last_mic
    has_lasted = paths.has_untried(copies) and levels.sound_s >= OPENING_S  # For a moment, a vowel fits many delays.
    if linear.waits and not f.presence.absent and (explains or has_lasted):
        take_up(linear)
    if linear.on_probation and proving.is_refuted(linear):
        lock(linear, int(f.line.delay) + peak_tap(f))
        return
    worth_trying = _is_worth_trying(linear)
    if linear.expects_jumps and linear.searches and linear.locked and not _is_opening(linear):
        linear.misfit_since = max(linear.misfit_since, linear.helped_at)
        if not paths.has_any(copies):
            _follow_unproven(linear)
        elif worth_trying and _follow_jump(linear):
            return
    if not worth_trying:
        return
    if not path_match.listen(matcher, linear.mic, f.error, linear.ref, linear.misfit_since, linear.now):
        return
    linear.tries += 1
    for slot in (paths.GIVEN, -1) if _is_opening(linear) else (copies.newest, paths.next_older(copies)):
        if slot >= 0:
            paths.try_slot(copies, slot, matcher)
            if _is_better(linear, slot):
                restore(linear, slot, matcher.best)
                return


@kernel
def _follow_jump(linear: Linear) -> bool:
    """The newest copy's guess is left for the whole window to confirm."""
    copies, slot = linear.paths, linear.paths.newest
    guess = copies.guesses[slot]
    if _has_moved(linear) and _is_better(linear, slot):
        restore(linear, slot, linear.matcher.best)
        return True
    copies.guesses[slot] = guess
    return False


@kernel
def _follow_unproven(linear: Linear) -> None:
    """A half-learned path is not worth restoring, but it shows where its echo has gone sooner than the search does."""
    f, copies, best = linear.filter, linear.paths, linear.matcher.best
    if linear.helped_at == linear.now:
        read_path(f, copies.draft)
        paths.keep_draft(copies, f.line.delay, paths.UNPROVEN, 0.0)
    elif linear.helped_at and linear.tries < TRIES and _has_moved(linear):
        sure = best.evidence > UNPROVEN_EVIDENCE * _needed_evidence(linear, copies.newest)
        if sure and best.misfit < MOSTLY and abs(best.delay - f.line.delay) > linear.lead:
            lock(linear, int(best.delay) + linear.lead)


@kernel
def _has_moved(linear: Linear) -> bool:
    """Match the newest copy to the later part of the misfit alone, since its start may lie before the jump."""
    matcher = linear.matcher
    start = linear.now - int(LATER_PART * min(linear.now - linear.misfit_since, path_match.MOST_WINDOW_S * linear.rate))
    if not path_match.listen(matcher, linear.mic, linear.filter.error, linear.ref, start, linear.now):
        return False
    linear.tries += not paths.has_any(linear.paths)  # Otherwise the whole window's try counts for both.
    paths.try_slot(linear.paths, linear.paths.newest, matcher)
    return not _is_in_place(linear, matcher.best)


@kernel
def _needed_evidence(linear: Linear, slot: int) -> float:
    """For the last match. It also notes that match as the copy's guess."""
    best, guesses = linear.matcher.best, linear.paths.guesses
    again = abs(best.delay - guesses[slot]) < linear.matcher.factor
    guesses[slot] = best.delay if best.evidence > 0 else -math.inf
    return LIKELY if again else SURE


@kernel
def _is_opening(linear: Linear) -> bool:
    return paths.has_untried(linear.paths) and linear.levels.sound_s < OPENING_S and linear.unconfirmed_s < NO_ECHO_S


@kernel
def _is_worth_trying(linear: Linear) -> bool:
    f, levels = linear.filter, linear.levels
    linear.tries = max(linear.tries - TRIES_A_BLOCK, 0.0)
    audible = mixer.is_audible(f.mix) and linear.echo_found
    fits = audible and not f.presence.absent and mixer.misfit(f.mix) < MISFIT
    linear.misfit_s = 0.0 if fits else linear.misfit_s + audible * f.block_s
    far_end_rests = linear.now - linear.last_sound > f.line.longest
    if _is_opening(linear) and not (linear.on_probation and fits):
        linear.tries = 0.0
        return not far_end_rests
    faint = levels.last_mic <= max(ABOVE_FLOOR * levels.floor, MUTED * levels.mic)
    if faint or levels.last_error <= EXPLAINED * levels.last_mic:
        linear.misfit_since = linear.now
        return False
    allowed = TRIES - 1 if audible and not fits else TRIES / 2  # Half are kept for an estimate that plainly misfits.
    return paths.has_any(linear.paths) and linear.tries <= allowed and not (far_end_rests or (fits and f.trusted))


@kernel
def _is_better(linear: Linear, slot: int) -> bool:
    """A copy also half fits a second loudspeaker. So a loose match counts only if the old echo has changed too."""
    matcher, best = linear.matcher, linear.matcher.best
    changed = matcher.estimate_share > TELLING and not 1 / CHANGED < matcher.present_share < CHANGED
    f, plain = linear.filter, best.misfit < PLAIN
    vanished = matcher.estimate_share > PROMINENT and matcher.present_share < VANISHED
    expected = linear.expects_jumps and best.misfit < EVIDENT
    jumped = (vanished or expected) and f.trusted and slot == linear.paths.newest and keeps_gain(best)
    sure = best.evidence > _needed_evidence(linear, slot) * (JUMP_EVIDENCE if jumped else 1.0)
    unopposed = changed or f.presence.absent or not f.trusted or (linear.expects_jumps and best.misfit < MOSTLY)
    if f.trusted and slot == linear.paths.newest and _is_in_place(linear, best):
        if presence.is_gated(f.presence):
            return False
        plain, unopposed = plain and linear.paths.leaks[slot] < PLAIN, unopposed and linear.misfit_s > LASTING_S
    if linear.paths.untried[slot]:  # Any two rooms share their direct sound.
        plain = unopposed = best.misfit < _expected_misfit(linear, slot)
    return sure and (plain or unopposed) and 1 / GAIN_RANGE**2 < best.gain < GAIN_RANGE


@kernel
def _is_in_place(linear: Linear, match: path_match.Match) -> bool:
    return abs(match.delay - linear.filter.line.delay) < linear.matcher.factor


@kernel
def _expected_misfit(linear: Linear, slot: int) -> float:
    """The most of its own room's echo that this copy should leave."""
    least = EXPLAINED if linear.waits else PLAIN  # The first sound is faint, and noise takes its share.
    return min(max(SAME_ROOM * linear.paths.leaks[slot], least), 1 / PROVEN)

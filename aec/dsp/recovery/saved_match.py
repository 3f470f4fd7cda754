"""The candidates that a saved path, at some delay and gain, explains the microphone better than the filter does."""

from aec.dsp.alignment import path_match
from aec.dsp.common import evidence
from aec.dsp.linear import mixer
from aec.dsp.linear.levels import EXPLAINED_SHARE, stands_out
from aec.dsp.linear.stage import Linear
from aec.dsp.recovery import saved_paths, states
from aec.dsp.recovery.current_path import PROVEN_ERLE_RATIO, SAME_ROOM_RATIO
from aec.dsp.recovery.saved_paths import SavedPaths
from aec.native import State, kernel

# A try costs much time. A burst of this many is allowed, and after it this rate.
BURST_TRIES, TRIES_A_BLOCK = 24.0, 0.125
MATCH_PRIOR_NAT_S = -0.05  # A handicap, since the best of thousands of delays wins something by chance.
# A head start for the newest path at its old gain, which is just what a jump of the delay leaves.
JUMP_PRIOR_NAT_S = 0.022
SAME_ROOM_SHARE = 0.03  # A match that leaves under this share of the microphone is the same room.
JUMP_MISFIT_SHARE = 0.2  # Where jumps are expected, a match that leaves under this share shows one.
LOOSE_MISFIT_SHARE = 0.5  # There, a match may leave up to this share and still be accepted.
# This last share of the window is also tried by itself, since the window may start before the jump.
LATER_WINDOW_SHARE = 0.6
SAME_GAIN_RATIO = 1.35  # Under a voice, a gain within this factor cannot be told from 1.
GAIN_CHANGE_WAIT_S = 0.3  # A loose match that changes only the gain waits this long, since a limiter lets go sooner.


class SavedMatch(State):
    matcher: path_match.PathMatcher
    expects_jumps: bool
    newest: evidence.Score
    newest_later: evidence.Score
    older: evidence.Score
    tries: float  # A fading count of recent tries.
    misfit_since: int  # When the filter last explained the microphone, or the microphone was last quiet.
    misfit_s: float  # For how long an audible estimate has not fitted.

    def __init__(self, linear: Linear, expects_jumps: bool) -> None:
        longest, self.expects_jumps = int(linear.filter.line.longest), expects_jumps
        self.matcher = path_match.PathMatcher(linear.rate, linear.fixed_delay, longest, linear.filter.channels)
        self.newest, self.newest_later, self.older = (evidence.Score() for _ in range(3))


@kernel
def forget(m: SavedMatch, now: int) -> None:
    m.misfit_since = now
    m.newest.nat_s = m.newest_later.nat_s = m.older.nat_s = 0.0


@kernel
def find(m: SavedMatch, paths: SavedPaths, linear: Linear, state: int, opening: bool, may_match: bool) -> int:
    """Call it after each block. Return the slot that wins, with its match in `matcher.best`, or -1."""
    if not (_is_worth_trying(m, linear, state, opening) and may_match):
        return -1
    start, mic, error = m.misfit_since, linear.mic, linear.filter.error
    if m.expects_jumps and not opening:
        start = max(start, linear.levels.helped_at)
        later = linear.now - int(LATER_WINDOW_SHARE * min(linear.now - start, path_match.MOST_WINDOW_S * linear.rate))
        heard = path_match.load_window(m.matcher, mic, error, linear.ref, later, linear.now)
        if heard and _wins(m, m.newest_later, paths, paths.newest, linear, state) and not _is_in_place(m, linear):
            return paths.newest
    if path_match.load_window(m.matcher, mic, error, linear.ref, start, linear.now):
        m.tries += 1
        for slot, score in ((paths.newest, m.newest), (saved_paths.next_older(paths), m.older)):
            if slot >= 0 and _wins(m, score, paths, slot, linear, state):
                return slot
    return -1


@kernel
def _is_worth_trying(m: SavedMatch, linear: Linear, state: int, opening: bool) -> bool:
    """Whether to try the saved paths in this block.

    A room from another call is tried at every block of the `opening`.
    """
    f, levels = linear.filter, linear.levels
    audible = mixer.is_audible(f.mix) and states.has_echo(state)
    fits = audible and not f.presence.absent and mixer.fits(f.mix)
    m.misfit_s = (m.misfit_s + audible * f.block_s) * (not fits)
    m.tries = max(m.tries - TRIES_A_BLOCK, 0.0) * (not opening)
    unexplained = stands_out(levels, levels.last_mic) and levels.last_error > EXPLAINED_SHARE * levels.last_mic
    if not (unexplained or opening):
        m.misfit_since = linear.now
    # Half of the tries are kept for a jump under a voice.
    allowed = BURST_TRIES - 1 if audible and not fits else BURST_TRIES / 2
    return m.misfit_since < linear.now and m.tries <= allowed and not (fits and f.guidance.proven)


@kernel
def _wins(m: SavedMatch, score: evidence.Score, paths: SavedPaths, slot: int, linear: Linear, state: int) -> bool:
    saved_paths.try_slot(paths, slot, m.matcher)
    f, best = linear.filter, m.matcher.best
    evidence.add_test(score, best.evidence, best.delay, m.matcher.factor)
    if not paths.leaks[slot]:  # A half-learned path, whose loss would cost little.
        has_moved = best.misfit < LOOSE_MISFIT_SHARE and abs(best.delay - f.line.delay) > linear.lead
        return has_moved and evidence.wins(score, JUMP_PRIOR_NAT_S)
    is_own = f.guidance.proven and slot == paths.newest
    may_have_jumped = f.presence.absent or (m.expects_jumps and best.misfit < JUMP_MISFIT_SHARE)
    prior_nat_s = JUMP_PRIOR_NAT_S if is_own and keeps_gain(best) and may_have_jumped else MATCH_PRIOR_NAT_S
    return evidence.wins(score, prior_nat_s) and _is_close_enough(m, paths, slot, linear, state)


@kernel
def _is_close_enough(m: SavedMatch, paths: SavedPaths, slot: int, linear: Linear, state: int) -> bool:
    """Whether a winning match fits closely enough to be used.

    A saved path also half fits a second loudspeaker. So a loose match counts only if the old echo has changed.
    """
    misfit, leak = m.matcher.best.misfit, paths.leaks[slot]
    if paths.untried[slot]:  # Any two rooms share their direct sound, so a close fit is needed.
        return misfit < expected_misfit(leak, state)
    if linear.filter.guidance.proven and slot == paths.newest and _is_in_place(m, linear):
        return max(misfit, leak) < SAME_ROOM_SHARE or m.misfit_s > GAIN_CHANGE_WAIT_S
    has_changed = m.misfit_s > 0 or state not in (states.TRACKING, states.ON_TRIAL)
    return has_changed or misfit < (LOOSE_MISFIT_SHARE if m.expects_jumps else SAME_ROOM_SHARE)


@kernel
def expected_misfit(leak: float, state: int) -> float:
    """The most that a saved path should leave in its own room. A call's first sound is faint, and noise adds more."""
    least = EXPLAINED_SHARE if state == states.WAITING else SAME_ROOM_SHARE
    return min(max(SAME_ROOM_RATIO * leak, least), 1 / PROVEN_ERLE_RATIO)


@kernel
def _is_in_place(m: SavedMatch, linear: Linear) -> bool:
    return abs(m.matcher.best.delay - linear.filter.line.delay) < m.matcher.factor


@kernel
def keeps_gain(match: path_match.Match) -> bool:
    return 1 / SAME_GAIN_RATIO < match.gain < SAME_GAIN_RATIO

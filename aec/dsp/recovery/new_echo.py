"""The candidate that there is an echo which the filter lacks: a peak that the delay search finds in what it leaves."""

from aec.dsp.alignment import delay_search
from aec.dsp.common import evidence
from aec.dsp.linear.levels import block_energy, erle, is_negligible
from aec.dsp.linear.stage import Linear
from aec.dsp.recovery import states
from aec.dsp.recovery.current_path import FOUND_ERLE_RATIO, PROVEN_ERLE_RATIO
from aec.dsp.recovery.far_end import FarEnd, recent_coupling
from aec.native import State, kernel

NONE, REPLACES, JOINS = range(3)  # Verdicts: the echo takes the path's place, or is learned beside it.

EVIDENCE_KEPT_S = 0.25  # After a rest this long, the search's evidence is dropped.
FAST_SEARCH_S = 0.6  # For this long after a rest or a change of state, the search looks at its evidence often.
SEARCH_NATS_PER_S = 2000  # A score of z deviations is z * z / 2 nats, and the search's band gives this many a second.
ABSENT_PATH_KEPT_S = 0.1  # An absent path gives way to a new echo only after this much far-end sound.
FULL_COHERENCE_SHARE = 0.5  # From this coherence on, all that the filter leaves is taken to be the new echo.


class NewEcho(State):
    search: delay_search.DelaySearch
    acts: bool  # A found echo may change the filter. Otherwise the search serves only to tell why the filter fails.
    shows: bool  # The search sees an echo that the filter could reach.
    is_fresh: bool  # The search has looked at its scores in the newest block.
    delay_samples: int
    energy: float  # The energy of the new echo's path, as far as that is sure.
    may_be_voice: bool  # The peak is faint and at the proven path's own delay, so most of what is left may be a voice.
    score: evidence.Score
    rest_s: float  # For how long the search has rested.
    searched_s: float  # For how long it has run since its last rest.

    def __init__(self, linear: Linear, ref_may_be_late: bool) -> None:
        f = linear.filter
        sought = linear.searched_delays if linear.searches else f.length
        self.search = delay_search.DelaySearch(linear.rate, linear.fixed_delay, sought, f.channels, ref_may_be_late)
        self.acts, self.score = linear.searches or f.controlled, evidence.Score()


@kernel
def search(n: NewEcho, linear: Linear, state: int, state_s: float, expects_jumps: bool, leaks: bool) -> None:
    """Call it after each block. The search rests while the filter leaves next to nothing."""
    f, levels, found = linear.filter, linear.levels, n.search
    left = block_energy(linear.unexplained, 1, linear.now, f.block)
    settled = is_negligible(left, levels.last_mic, levels.floor) and states.is_aligned(state)
    rests = settled if n.acts else erle(levels) > PROVEN_ERLE_RATIO
    rested_s, n.rest_s = n.rest_s, (n.rest_s + f.block_s) * rests
    if rested_s < EVIDENCE_KEPT_S <= n.rest_s:
        delay_search.clear(found)
    n.searched_s = (n.searched_s + f.block_s) * (n.rest_s < EVIDENCE_KEPT_S)
    eager = n.acts and (expects_jumps or not states.is_aligned(state) or min(n.searched_s, state_s) < FAST_SEARCH_S)
    pace = delay_search.PAUSED if rests else delay_search.FAST_LOOK_FRAMES if eager else delay_search.SLOW_LOOK_FRAMES
    wide = state != states.TRACKING or levels.best_erle < PROVEN_ERLE_RATIO or leaks
    n.is_fresh = delay_search.update(found, linear.unexplained, linear.ref, linear.now, pace, wide)
    n.shows = _has_peak(n) or found.onsets_match
    n.delay_samples = found.echo.delay_samples if _has_peak(n) else found.onset_delay_samples


@kernel
def judge(n: NewEcho, linear: Linear, far: FarEnd, state: int, state_sound_s: float, fails_trial: bool) -> int:
    """Return what to do about the echo that shows, if any: NONE, REPLACES or JOINS."""
    f, peak = linear.filter, n.search.echo
    if not (n.acts and n.is_fresh and n.shows) or (state == states.ABSENT and state_sound_s < ABSENT_PATH_KEPT_S):
        return NONE
    tap = n.delay_samples - int(f.line.delay)
    outside = not 0 <= tap < f.main.fir.length - linear.lead
    if not states.is_aligned(state) or (state == states.ABSENT and (outside or _has_peak(n))):
        return REPLACES
    if not _has_peak(n):  # Onsets alone do not count here, since what a path leaves of its own echo has them too.
        return NONE
    if state == states.TRACKING and f.guidance.voice_returns:  # A returning vowel has a peak at each pitch period.
        forget(n)
        return NONE
    is_useless = linear.levels.best_erle < FOUND_ERLE_RATIO and not f.guidance.voice_returns
    if fails_trial or (outside and is_useless and linear.searches):
        return REPLACES
    share = max(min(peak.coherence / FULL_COHERENCE_SHARE, 1.0) ** 2, tap < 0)
    coupling = recent_coupling(far, linear, n.delay_samples)
    n.may_be_voice = share < 1 and f.guidance.proven and not outside
    n.energy = share * (min(coupling, f.path_energy) if n.may_be_voice else coupling)
    # A voice can match the reference by chance, at any delay, and would spoil a proven path.
    evidence.add_test(n.score, peak.score**2 / 2 / SEARCH_NATS_PER_S, n.delay_samples, linear.block)
    joins = evidence.wins(n.score, evidence.THRESHOLD_NAT_S * (not (outside and f.guidance.proven)))
    forget(n)
    return JOINS if joins and f.controlled else NONE


@kernel
def forget(n: NewEcho) -> None:
    delay_search.clear(n.search)
    n.shows = False


@kernel
def _has_peak(n: NewEcho) -> bool:
    return n.search.echo.clear and n.search.reachable

"""Searches what the filter leaves for echo that it is missing, and has that echo learned."""

from aec.dsp.alignment import delay_search
from aec.dsp.common.ring import since
from aec.dsp.common.vectors import TINY, dot
from aec.dsp.linear import paths, presence, proving, restoring
from aec.dsp.linear.echo_filter import seek
from aec.dsp.linear.learned_path import expect_echo, expect_late_error, peak_tap, read_path, write_path
from aec.dsp.linear.levels import block_energy, erle, is_negligible
from aec.dsp.linear.locking import FOUND, lock, recent_coupling
from aec.dsp.linear.stage import Linear
from aec.native import kernel

STALE_S = 0.25  # After so long a rest, the search's evidence is dropped.
EAGER_S = 0.6  # For this long after a rest or a loss, the search looks at its evidence often.
FOLLOWS = 0.55  # An envelope that matches the reference's so well is an echo's. Unrelated voices stay under it.
LEFT_FOLLOWS, LATE_DOUBT = 0.5, 2.5  # The same for the residual. Late taps then count as wrong by so many times it.
COPY, COPY_BLOCKS = 0.985, 12  # No room leaves so much of a sound as it was, over so many blocks.

# An absent path gives way to a new echo after so much far-end sound. It waits longer for an echo
# in its own place and under the share FAINT of its size, which may be its own, still ringing.
GONE_S, FAINT_GONE_S, FAINT = 0.1, 1.0, 0.3
STRANDED_S = 1.5  # After this long it also gives way to an echo that shows in the envelope alone.
DWARFED = 10.0  # A path that is present gives way to an echo of so many times its energy.
HELPLESS_S = 0.1  # Where jumps are expected, so does an unproven path that has not fitted for so long.
SETTLING_S = 0.4  # A restored path is a fraction of a sample off, which shows as an echo until drift mends it.
SURE_COHERENCE = 0.5  # From here on, all that the filter leaves is taken to be the new echo.
LOUD_MISS = 0.02  # The suppressor is told of a missed echo from this share of the path's energy.


@kernel
def look_for_echo(linear: Linear) -> None:
    """Call it after each block."""
    f, found, follower = linear.filter, linear.search.estimate, linear.envelopes.mic
    looked = _search(linear)
    if looked and found.clear:
        linear.own_voice = found.delay_samples < 0 and (linear.own_voice or _is_copy(linear, found.delay_samples))
    if not linear.recovers or f.time < linear.now:
        return
    if looked and found.clear and found.reachable:
        _meet_echo(linear)
    elif linear.absent_s > STRANDED_S and follower.score > FOLLOWS and not found.clear:
        lock(linear, max(follower.lag - 1, 0) * linear.envelopes.hop)


@kernel
def expect_what_is_left(linear: Linear) -> None:
    """Wrong late taps leave no peak, but a residual that rises and falls with the reference. Be that unsure."""
    f, trial = linear.filter, linear.trial
    if trial.seconds == 0 and f.trusted and linear.envelopes.left.score > LEFT_FOLLOWS and not linear.on_probation:
        expect_late_error(f, LATE_DOUBT / max(trial.best, 1.0))


@kernel
def sees_echo(linear: Linear) -> bool:
    """Whether an echo shows, whatever the filter makes of it."""
    found = linear.search.estimate
    return (found.clear and found.reachable) or linear.envelopes.mic.score > FOLLOWS


@kernel
def _search(linear: Linear) -> bool:
    """Search what the filter leaves, unless that is next to nothing. True if the estimate is new."""
    f, levels, search = linear.filter, linear.levels, linear.search
    left = block_energy(linear.left, 1, linear.now, f.block)
    rests = is_negligible(left, levels.last_mic, levels.floor) and linear.locked
    if not linear.recovers:  # The search serves only to tell why the filter fails.
        rests = erle(levels) > proving.PROVEN
    rested_s, linear.rest_s = linear.rest_s, linear.rest_s + f.block_s if rests else 0.0
    if rested_s < STALE_S <= linear.rest_s:
        delay_search.clear(search)
    linear.searched_s = 0.0 if linear.rest_s >= STALE_S else linear.searched_s + f.block_s
    eager = linear.recovers and (not linear.locked or linear.searched_s < EAGER_S or linear.expects_jumps)
    pace = delay_search.PAUSED if rests else delay_search.FAST if eager else delay_search.SLOW
    failing = not linear.locked or f.presence.absent or levels.best_erle < proving.PROVEN
    return delay_search.update(search, linear.left, linear.ref, linear.now, pace, failing or linear.diagnosis.leaks)


@kernel
def _is_copy(linear: Linear, delay: int) -> bool:
    """Whether the reference is the microphone itself, about so much later, with no room between them."""
    step, block, best = linear.search.estimate.step_samples, linear.block, 0.0
    for lag in range(delay - step, delay + step + 1):
        product = mic_energy = ref_energy = TINY
        for start in range(linear.now - COPY_BLOCKS * block, linear.now, block):
            mic, ref = since(linear.mic, 0, start + min(lag, 0))[:block], since(linear.ref, 0, start)[:block]
            product += dot(mic, ref)
            mic_energy, ref_energy = mic_energy + dot(mic, mic), ref_energy + dot(ref, ref)
        best = max(best, product / mic_energy * product / ref_energy)
    return best > COPY


@kernel
def _meet_echo(linear: Linear) -> None:
    """Have the echo that the search found learned, beside the path or in its place."""
    f, found = linear.filter, linear.search.estimate
    tap, energy = found.delay_samples - int(f.line.delay), recent_coupling(linear, found.delay_samples)
    outside = not 0 <= tap < f.main.fir.length - linear.lead
    gone = linear.absent_s > (GONE_S if outside or energy > FAINT * f.path_energy else FAINT_GONE_S)
    outdone = linear.levels.best_erle < FOUND or energy * found.coherence > DWARFED * f.path_energy
    outdone |= linear.expects_jumps and not f.trusted and linear.now - linear.helped_at > HELPLESS_S * linear.rate
    useless = not linear.locked or gone or (linear.on_probation and proving.leaves_much(linear))
    if linear.waits and abs(tap - peak_tap(f)) <= found.step_samples:
        restoring.take_up(linear)
    elif useless or (outside and outdone and linear.searches):
        lock(linear, found.delay_samples)
    elif f.presence.absent or not f.controlled or (presence.is_gated(f.presence) and not outside):
        return
    elif _is_settling(linear) or (outside and not _is_certain(linear)):
        delay_search.clear(linear.search)
        return
    elif tap < 0 and linear.searches:
        expect_echo(f, tap + _make_way(linear, linear.lead - tap), energy)
    else:
        sureness = min(found.coherence / SURE_COHERENCE, 1.0) ** 2
        may_be_voice = sureness < 1 and f.trusted and not outside  # Then what is left says little of the echo's size.
        expect_echo(f, tap, sureness * (min(energy, f.path_energy) if may_be_voice else energy))
    if energy * found.coherence > LOUD_MISS * f.path_energy and paths.has_any(linear.paths):
        linear.upset_at = linear.now
    delay_search.clear(linear.search)


@kernel
def _is_settling(linear: Linear) -> bool:
    return linear.restored_at > 0 and linear.now - linear.restored_at < SETTLING_S * linear.rate


@kernel
def _is_certain(linear: Linear) -> bool:
    """A voice can match the reference by chance, and would spoil the path. It does not do so twice at one delay."""
    found = linear.search.estimate
    again, linear.sighted_delay = abs(found.delay_samples - linear.sighted_delay) < linear.block, found.delay_samples
    return again or not linear.filter.trusted


@kernel
def _make_way(linear: Linear, wanted: int) -> int:
    """Move the path to later taps, for an echo that comes before it. Return by how many."""
    f = linear.filter
    shift = min(wanted, int(f.line.delay) - linear.fixed_delay)
    read_path(f, linear.paths.draft)
    write_path(f, linear.paths.draft, shift, 1.0, f.mix.leak)
    f.line.delay -= shift
    seek(f, linear.mic, linear.ref, linear.now)
    return shift

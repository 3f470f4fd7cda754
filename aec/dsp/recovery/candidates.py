"""Updates the candidates that do not depend on the filter's taps, and the diagnosis, after each block."""

from aec.dsp.alignment import envelopes
from aec.dsp.common.peaks import cell_before
from aec.dsp.linear.echo_filter import is_frozen
from aec.dsp.linear.levels import block_energy, erle
from aec.dsp.recovery import diagnosis, far_end, gaps, mixed_reference, new_echo, no_echo, returning_voice, saved_match
from aec.dsp.recovery.current_path import FOUND_ERLE_RATIO, PROVEN_ERLE_RATIO
from aec.dsp.recovery.stage import Recovery
from aec.native import kernel

# An envelope that matches the reference's this well is an echo's. Unrelated voices stay under it.
ENVELOPE_MATCH_SCORE = 0.5


@kernel
def weigh_candidates(r: Recovery) -> None:
    linear, now, search = r.linear, r.linear.now, r.new_echo.search
    ref = far_end.follow_sound(r.far_end, linear)
    may_echo, channels = far_end.may_echo(r.far_end, linear), linear.filter.channels
    if now % r.envelopes.hop == 0:
        envelopes.update(r.envelopes, linear.mic, linear.unexplained, r.output, linear.ref, channels, now, may_echo)
    state_s = (now - r.entered_at) / linear.rate
    new_echo.search(r.new_echo, linear, r.state, state_s, r.match.expects_jumps, r.diagnosis.leaks)
    returning_voice.weigh(r.voice, linear, ref, search.lead)
    mixed_reference.weigh(r.mixed, linear)
    # A returning voice says nothing of the echo. Nor did the sound before the voice was recognised, so the count starts
    # again.
    echo_shows = _echo_shows(r) or r.voice.is_new
    is_unknown = now <= r.unknown_echo_until
    no_echo.weigh(r.no_echo, linear, ref, search, echo_shows, may_echo and not (r.voice.returns or is_unknown))
    if is_unknown and now + linear.block > r.unknown_echo_until:
        saved_match.forget(r.match, now)
    _diagnose(r)


@kernel
def _echo_shows(r: Recovery) -> bool:
    """Whether anything in the newest block shows that there is an echo.

    Under a long voice, a faint echo shows only in the pauses. Envelopes count only after a while, since two first words
    can match by chance.
    """
    f, levels, mic = r.linear.filter, r.linear.levels, r.envelopes.mic
    in_a_pause = f.guidance.proven and levels.last_mic > PROVEN_ERLE_RATIO * levels.last_error
    is_removed = levels.sounding and not is_frozen(f) and (erle(levels) > FOUND_ERLE_RATIO or in_a_pause)
    follows = mic.score > ENVELOPE_MATCH_SCORE and mic.seconds > no_echo.NO_ECHO_AFTER_S and not r.voice.returns
    return is_removed or r.new_echo.shows or follows


@kernel
def follow_gaps(r: Recovery) -> None:
    """Call it after each of the filter's blocks."""
    f, levels = r.linear.filter, r.linear.levels
    read_gaps(r)
    gaps.judge(r.gaps, levels.last_error, block_energy(f.estimate, 1, f.time, f.block), levels.sounding * f.block_s)


@kernel
def read_gaps(r: Recovery) -> None:
    linear = r.linear
    due_s = (linear.now - linear.filter.line.delay) / linear.rate
    gaps.follow(r.gaps, linear.ref_peaks, cell_before(linear.ref_peaks, due_s))


@kernel
def _diagnose(r: Recovery) -> None:
    linear, levels, now, d, search = r.linear, r.linear.levels, r.linear.now, r.diagnosis, r.new_echo.search
    diagnosis.count_clipping(d, levels, linear.mic_peaks, cell_before(linear.mic_peaks, now / linear.rate))
    if not levels.sounding:
        return
    mic, output = block_energy(linear.mic, 1, now, linear.block), block_energy(r.output, 1, now, linear.block)
    diagnosis.measure(d, levels, mic, output)
    diagnosis.follow_freezing(d, levels.block_s, is_frozen(linear.filter), levels.explained_at == now)
    is_early = search.lead.clear and (search.lead.delay_samples >= 0 or r.voice.is_late)
    unreachable = search.lead if is_early else search.echo
    diagnosis.follow_out_of_reach(
        d, levels.block_s, is_early or (unreachable.clear and not search.reachable), unreachable.delay_samples
    )
    follows = r.envelopes.output.score * (not r.voice.returns)
    diagnosis.diagnose(d, levels, follows, search.onsets_match, r.gaps, r.mixed.wins)

"""Gives a fresh engine the history, the echo path and the state of a running one with other settings."""

from aec.dsp.alignment import delay_search, drift
from aec.dsp.common import peaks
from aec.dsp.common.ring import carry
from aec.dsp.linear.echo_filter import seek
from aec.dsp.linear.learned_path import forget_path, read_path
from aec.dsp.recovery import saved_match, saved_paths, states, switching
from aec.dsp.recovery.controller import adopt_saved_path, enter
from aec.dsp.recovery.stage import Recovery
from aec.native import kernel
from aec.native.state import clone


@kernel
def continue_from(old: Recovery, new: Recovery, later: float) -> None:
    """Have `new` go on from `old`, which has the same rate and channels.

    The new engine's microphone is held back by `later` samples more.
    """
    before, f = old.linear.filter, new.linear.filter
    _carry_history(old, new)
    if states.has_echo(old.state) or before.guidance.proven:
        read_path(before, old.paths.draft)
        leak = before.mix.leak if before.guidance.proven else 1.0
        switching.install(new.linear, old.paths.draft, before.line.delay + later, 1.0, leak)
        clone(before.mix, f.mix)
    else:
        forget_path(f, before.coupling)
        f.line.delay = new.linear.fixed_delay
        seek(f, new.linear.mic, new.linear.ref, old.linear.now // f.block * f.block)  # `cancel` makes up the rest.
    if not saved_paths.has_untried(old.paths):
        saved_paths.mark_tried(new.paths)
    f.peak, f.ref_power.energy, f.ref_power.seconds = before.peak, before.ref_power.energy, before.ref_power.seconds
    if f.controlled:
        clone(before.presence, f.presence)
    else:
        f.mix.gain, f.mix.share = 1.0, 0.0
    if new.linear.tracks_drift:
        clone(old.linear.tracker, new.linear.tracker)
        f.line.slope = before.line.slope
    enter(new, old.state if f.controlled or not before.guidance.proven else states.TRACKING)


@kernel
def resume(old: Recovery, new: Recovery) -> None:
    """Have an engine of another rate go on with the old one's proven path, which it was given. That needs no trial."""
    before, linear = old.linear, new.linear
    if states.has_echo(old.state) and new.state == states.WAITING:
        saved_paths.mark_tried(new.paths)
        adopt_saved_path(new, new.paths.newest, new.paths.delays[new.paths.newest])
        linear.filter.mix.leak = before.filter.mix.leak
        linear.tracker.drift = before.tracker.drift * linear.block / before.block * linear.tracks_drift
        drift.expect_lateness(linear.tracker, switching.JUMP_VARIANCE_SAMPLES2)


@kernel
def _carry_history(old: Recovery, new: Recovery) -> None:
    before, linear, now = old.linear, new.linear, old.linear.now
    linear.now = now
    for source, target in (
        (before.mic, linear.mic),
        (before.unexplained, linear.unexplained),
        (old.output, new.output),
    ):
        carry(source, target, 1, now)
    carry(before.ref, linear.ref, linear.filter.channels, now)
    peaks.carry(before.mic_peaks, linear.mic_peaks)
    peaks.carry(before.ref_peaks, linear.ref_peaks)
    delay_search.start_at(new.new_echo.search, now)
    saved_match.forget(new.match, now)
    clone(before.levels, linear.levels)
    clone(old.far_end, new.far_end)
    clone(old.no_echo, new.no_echo)
    clone(old.voice, new.voice)
    clone(old.mixed, new.mixed)
    new.diagnosis.heard, new.diagnosis.output = old.diagnosis.heard, old.diagnosis.output

"""Gives a fresh linear stage the history and echo path of a running one with other settings."""

from aec.dsp.alignment import delay_search, drift
from aec.dsp.common import peaks
from aec.dsp.common.ring import carry
from aec.dsp.linear import restoring
from aec.dsp.linear.echo_filter import seek
from aec.dsp.linear.learned_path import forget_path, read_path
from aec.dsp.linear.paths import GIVEN, has_untried
from aec.dsp.linear.stage import Linear
from aec.native import kernel
from aec.native.state import clone


@kernel
def continue_from(old: Linear, new: Linear, later: float) -> None:
    """Both must have the same rate and channels. The new one hears its microphone so many samples `later`."""
    before, f = old.filter, new.filter
    _carry_history(old, new)
    new.paths.untried[GIVEN], new.on_probation = has_untried(old.paths), old.on_probation and f.controlled
    new.waits = old.waits and f.controlled
    clone(old.levels, new.levels)
    new.locked, new.echo_found, new.unconfirmed_s = old.locked, old.echo_found, old.unconfirmed_s
    if old.echo_found or before.trusted:
        read_path(before, old.paths.draft)
        restoring.install(
            new, old.paths.draft, before.line.delay + later, 1.0, before.mix.leak if before.trusted else 1.0
        )
        clone(before.mix, f.mix)
    else:
        forget_path(f, before.coupling)
        f.line.delay = new.fixed_delay
        seek(f, new.mic, new.ref, old.now - old.now % f.block)  # `cancel` makes up the rest of the block.
    f.trusted, f.peak = before.trusted, before.peak
    f.ref_power.energy, f.ref_power.seconds = before.ref_power.energy, before.ref_power.seconds
    if f.controlled:
        clone(before.presence, f.presence)
    else:
        f.mix.gain, f.mix.share = 1.0, 0.0
    if new.tracks_drift:
        clone(old.tracker, new.tracker)
        f.line.slope = before.line.slope


@kernel
def resume(old: Linear, new: Linear) -> None:
    """For a stage of another rate, which was given the old one's proven path. It needs no probation."""
    if old.echo_found and new.waits:
        new.paths.untried[GIVEN] = 0
        restoring.take_up(new)
        new.filter.mix.leak = old.filter.mix.leak
        new.tracker.drift = old.tracker.drift * new.block / old.block * new.tracks_drift
        drift.expect_lateness(new.tracker, restoring.JUMP_VARIANCE)


@kernel
def _carry_history(old: Linear, new: Linear) -> None:
    new.now = new.misfit_since = old.now
    new.last_sound, new.paused_at, new.fitted_at = old.last_sound, old.paused_at, old.fitted_at
    delay_search.start_at(new.search, old.now)
    for source, target in ((old.mic, new.mic), (old.left, new.left), (old.output, new.output)):
        carry(source, target, 1, old.now)
    carry(old.ref, new.ref, new.filter.channels, old.now)
    peaks.carry(old.mic_peaks, new.mic_peaks)
    peaks.carry(old.ref_peaks, new.ref_peaks)

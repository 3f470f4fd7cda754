"""Puts a copy of a path back into the filter."""

import math

from aec.dsp.alignment import delay_search, drift, path_match
from aec.dsp.common.vectors import copy
from aec.dsp.linear import paths, presence, proving
from aec.dsp.linear.echo_filter import seek
from aec.dsp.linear.learned_path import write_path
from aec.dsp.linear.monitoring import EXPLAINED
from aec.dsp.linear.stage import Linear
from aec.native import Samples, entry, kernel

SAME_GAIN = 1.35  # Under a voice, a gain within this factor cannot be told from 1.
PLAIN = 0.03  # A match that leaves less of the microphone is the same room.
OTHER_DEVICE = 4.0  # A loose match at so different a gain may well be another loudspeaker.
DOUBT_PER_LEAK, LEAST_DOUBT = 0.3, 0.0003  # How wrong a restored path is taken to be.
JUMP_VARIANCE = 0.1  # Of a jump's measured size, in samples squared. A loose match adds its misfit.


@entry
def remember(linear: Linear, taps: Samples, delay: float, leak: float) -> None:
    """Give a new stage a copy from another call. It is subtracted as soon as the microphone holds its echo."""
    f = linear.filter
    copy(taps, linear.paths.draft)
    paths.keep_draft(linear.paths, delay, leak, 0.0)
    paths.take(linear.paths, linear.paths.newest, delay, f.block_s)
    linear.paths.untried[linear.paths.newest] = 1
    drift.start_over(linear.tracker, False)
    if f.controlled:
        install(linear, taps, delay, 1.0, leak)
        presence.assume(f.presence, True)
        f.trusted = f.frozen = linear.was_absent = linear.waits = True
        f.mix.gain = 0.0


@kernel
def install(linear: Linear, taps: Samples, delay: float, gain: float, leak: float) -> None:
    """Go on with a path whose first tap has this delay, from the start of the block under way."""
    f, least = linear.filter, linear.fixed_delay
    place = min(max(delay, least), f.line.longest if linear.searches else least)
    shift = math.floor(delay - place)
    f.line.delay = delay - shift
    write_path(f, taps, shift, gain, max(DOUBT_PER_LEAK * leak, LEAST_DOUBT))
    seek(f, linear.mic, linear.ref, linear.now - linear.now % f.block)


@kernel
def restore(linear: Linear, slot: int, match: path_match.Match) -> None:
    copies = linear.paths
    delay = match.delay if linear.tracks_drift else math.floor(match.delay + 0.5)  # Only the tracker mends a fraction.
    gain = 1.0 if match.misfit > EXPLAINED and keeps_gain(match) else match.gain  # A voice blurs the measure.
    install(linear, paths.taps_of(copies, slot), delay, gain, copies.leaks[slot])
    drift.expect_lateness(linear.tracker, JUMP_VARIANCE + match.misfit)
    _trust(linear, slot, delay, match.misfit > PLAIN and not 1 / OTHER_DEVICE < gain < OTHER_DEVICE)


@kernel
def take_up(linear: Linear) -> None:
    """The path that waited for its echo seems to have met it."""
    presence.assume(linear.filter.presence, False)
    _trust(linear, linear.paths.newest, linear.paths.delays[linear.paths.newest], False)


@kernel
def keeps_gain(match: path_match.Match) -> bool:
    return 1 / SAME_GAIN < match.gain < SAME_GAIN


@kernel
def _trust(linear: Linear, slot: int, delay: float, doubtful: bool) -> None:
    """This copy is in the filter, and fits. If that is `doubtful`, it has yet to show that this is its room."""
    f, trial = linear.filter, linear.trial
    paths.take(linear.paths, slot, delay, linear.now / linear.rate)
    delay_search.clear(linear.search)
    trial.mic = trial.error = trial.seconds = linear.absent_s = linear.unconfirmed_s = 0.0
    f.trusted = linear.echo_found = linear.locked = True
    linear.misfit_since = linear.fitted_at = linear.restored_at = linear.now
    linear.waits, linear.probation_s = False, 0.0
    linear.on_probation = (doubtful or linear.paths.untried[slot] > 0) and f.controlled
    if not linear.on_probation:
        proving.credit(linear, slot)

"""What the controller does to the filter: start it afresh, move it to an echo, or give it a saved path."""

import math

from aec.dsp.alignment import drift, path_match
from aec.dsp.common.vectors import TINY
from aec.dsp.linear import levels
from aec.dsp.linear.echo_filter import seek
from aec.dsp.linear.learned_path import expect_echo, forget_path, read_path, write_path
from aec.dsp.linear.levels import EXPLAINED_SHARE, SOUND_SHARE, block_energy
from aec.dsp.linear.stage import Linear
from aec.dsp.recovery.far_end import power_gain
from aec.dsp.recovery.saved_match import keeps_gain
from aec.native import Samples, kernel

ECHOLESS_SHARE = 0.1  # A stretch with under this share of the expected echo is left out of a replay.
# A saved path is taken to be wrong by this times its leak, and by at least this share.
UNCERTAINTY_PER_LEAK_RATIO, LEAST_UNCERTAINTY_SHARE = 0.3, 0.0003
# The variance of a jump's measured size, in samples squared. A loose match adds its misfit.
JUMP_VARIANCE_SAMPLES2 = 0.1


@kernel
def start_over(linear: Linear, coupling: float, at_another_delay: bool) -> None:
    """Drop the filter's path, and expect an echo of this power gain. The saved paths stay."""
    drift.start_over(linear.tracker, linear.filter.guidance.proven)
    forget_path(linear.filter, coupling)
    levels.start_over(linear.levels, at_another_delay)
    linear.filter.line.slope = 0.0


@kernel
def learn_at(linear: Linear, peak: int, coupling: float, earliest: int, most_coupling: float) -> None:
    """Move to an echo with its peak at this delay, and go back to learn it from where it began.

    That is no sooner than `earliest`. The echo's power gain is measured again from there.
    """
    f = linear.filter
    delay = max(peak - linear.lead, linear.fixed_delay) if linear.searches else linear.fixed_delay
    start = _echo_start(linear, peak, delay, coupling, max(linear.now - linear.replay, earliest // f.block * f.block))
    if start < linear.now:
        coupling = power_gain(linear, linear.ref, f.channels, linear.unexplained, 1, peak, start)
    start_over(linear, min(coupling, most_coupling), True)
    f.line.delay = delay
    seek(f, linear.mic, linear.ref, start)


@kernel
def _echo_start(linear: Linear, peak: int, delay: int, coupling: float, first: int) -> int:
    """The block from which the microphone has held such an echo, less any silence of the reference after it."""
    f = linear.filter
    start, worth, best, square, total = linear.now, 0.0, 0.0, 0.0, TINY
    for end in range(linear.now, first, -f.block):
        ref = block_energy(linear.ref, f.channels, end - peak, f.block)
        worth += min(block_energy(linear.mic, 1, end, f.block), coupling * ref) - ECHOLESS_SHARE * coupling * ref
        square, total = square + ref * ref, total + ref
        if worth > best:
            start, best = end - f.block, worth
    silence = SOUND_SHARE * square / total
    while start < linear.now and block_energy(linear.ref, f.channels, start + f.block - delay, f.block) < silence:
        start += f.block
    return start


@kernel
def learn_beside(linear: Linear, peak: int, energy: float, scratch: Samples) -> None:
    """Keep the path, and be ready for another echo. If that comes before the first tap, the path moves later."""
    f = linear.filter
    tap = peak - int(f.line.delay)
    if tap < 0 and linear.searches:
        shift = min(linear.lead - tap, int(f.line.delay) - linear.fixed_delay)
        read_path(f, scratch)
        write_path(f, scratch, shift, 1.0, f.mix.leak)
        f.line.delay, tap = f.line.delay - shift, tap + shift
        seek(f, linear.mic, linear.ref, linear.now)
    expect_echo(f, tap, energy)


@kernel
def install(linear: Linear, taps: Samples, delay: float, gain: float, leak: float) -> None:
    """Go on with a path whose first tap has this delay, from the start of the block under way."""
    f, least = linear.filter, linear.fixed_delay
    place = min(max(delay, least), f.line.longest if linear.searches else least)
    shift = math.floor(delay - place)
    f.line.delay = delay - shift
    write_path(f, taps, shift, gain, max(UNCERTAINTY_PER_LEAK_RATIO * leak, LEAST_UNCERTAINTY_SHARE))
    seek(f, linear.mic, linear.ref, linear.now - linear.now % f.block)


@kernel
def install_match(linear: Linear, taps: Samples, leak: float, match: path_match.Match) -> float:
    """Go on with a saved path at the delay and gain of its match, and return that delay."""
    # Only the drift tracker can correct a fraction of a sample.
    delay = match.delay if linear.tracks_drift else math.floor(match.delay + 0.5)
    # A voice makes the measured gain inexact.
    gain = 1.0 if match.misfit > EXPLAINED_SHARE and keeps_gain(match) else match.gain
    install(linear, taps, delay, gain, leak)
    drift.expect_lateness(linear.tracker, JUMP_VARIANCE_SAMPLES2 + match.misfit)
    return delay

"""Starts the filter afresh: where it is, or at a new delay with a replay of the recent past."""

from aec.dsp.alignment import drift
from aec.dsp.common.ring import carry
from aec.dsp.common.vectors import TINY
from aec.dsp.linear.echo_filter import assume_errors, seek
from aec.dsp.linear.learned_path import forget_path
from aec.dsp.linear.levels import SOUND, block_energy
from aec.dsp.linear.monitoring import ref_sounds
from aec.dsp.linear.paths import has_untried
from aec.dsp.linear.stage import Linear
from aec.native import kernel

FOUND = 1.5  # A filter with this ERLE, as a ratio, has found an echo.
RECENT_S = 0.25  # A new echo's size is judged over this time.
ECHOLESS = 0.1  # A stretch with under this share of the expected echo is left out of a replay.


@kernel
def start_over(linear: Linear, coupling: float) -> None:
    """Drop the filter's path. The proven copies stay."""
    drift.start_over(linear.tracker, linear.filter.trusted)
    forget_path(linear.filter, coupling)
    levels, trial = linear.levels, linear.trial
    levels.error = levels.mic
    levels.best_erle = levels.sound_s = linear.filter.line.slope = linear.absent_s = 0.0
    trial.mic = trial.error = trial.seconds = trial.bar = 0.0
    linear.echo_found, linear.on_probation, linear.waits = linear.locked, False, False


@kernel
def lock(linear: Linear, peak: int) -> None:
    """Move to an echo with its peak at this delay, and go back to learn it from where it began."""
    f, levels = linear.filter, linear.levels
    delay = max(peak - linear.lead, linear.fixed_delay) if linear.searches else linear.fixed_delay
    if linear.on_probation:  # As if its path had never been subtracted.
        carry(linear.mic, linear.left, 1, linear.now)
    if linear.waits and has_untried(linear.paths):
        assume_errors(f, linear.mic, linear.now)
    coupling = recent_coupling(linear, peak)
    start = _echo_start(linear, peak, delay, coupling)
    levels.ref = levels.mic = levels.loudest_ref = 0.0
    linear.locked = True
    start_over(linear, _coupling(linear, peak, start) if start < linear.now else coupling)
    f.line.delay = delay
    seek(f, linear.mic, linear.ref, start)


@kernel
def recent_coupling(linear: Linear, delay: int) -> float:
    """The power that the filter has just left, over that of the reference this much earlier.

    A reference that was silent then says nothing of an echo's size, so the coupling that is known stands.
    """
    start = max(linear.now - int(RECENT_S * linear.rate) // linear.block * linear.block, 0)
    for end in range(start + linear.block, linear.now + 1, linear.block):
        if ref_sounds(linear, end - delay):
            return _coupling(linear, delay, start)
    return linear.filter.coupling


@kernel
def _coupling(linear: Linear, delay: int, start: int) -> float:
    f, product, square = linear.filter, 0.0, TINY * TINY
    for end in range(start + f.block, linear.now + 1, f.block):
        ref = block_energy(linear.ref, f.channels, end - delay, f.block)
        product, square = product + ref * block_energy(linear.left, 1, end, f.block), square + ref * ref
    return product / square


@kernel
def _echo_start(linear: Linear, peak: int, delay: int, coupling: float) -> int:
    """The block from which the microphone has held such an echo, less any silence of the reference after it."""
    f, changed_at = linear.filter, linear.restored_at if linear.on_probation else linear.fitted_at
    had_path = linear.locked and not (linear.on_probation and has_untried(linear.paths))
    first = max(linear.now - linear.replay, changed_at // f.block * f.block if had_path else 0)
    start, worth, best, square, total = linear.now, 0.0, 0.0, 0.0, TINY
    for end in range(linear.now, first, -f.block):
        ref = block_energy(linear.ref, f.channels, end - peak, f.block)
        worth += min(block_energy(linear.mic, 1, end, f.block), coupling * ref) - ECHOLESS * coupling * ref
        square, total = square + ref * ref, total + ref
        if worth > best:
            start, best = end - f.block, worth
    silence = SOUND * square / total
    while start < linear.now and block_energy(linear.ref, f.channels, start + f.block - delay, f.block) < silence:
        start += f.block
    return start

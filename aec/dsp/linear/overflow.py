"""Starts the filter afresh if its arithmetic has overflowed, since a NaN would otherwise stay for the whole call.

Under step control the estimate is limited before it is subtracted, so no NaN gets past the filter's own state.
"""

import math

from aec.dsp.common.vectors import TINY, dot, fill
from aec.dsp.linear.echo_filter import seek
from aec.dsp.linear.locking import start_over
from aec.dsp.linear.stage import Linear
from aec.native import kernel


@kernel
def has_overflowed(linear: Linear) -> bool:
    """Call it after a block's adaptation. Whatever overflows reaches one of these within a block."""
    f = linear.filter
    taps, others, late = f.main.fir.taps, f.shadow.filter.fir.taps, f.tail.echo[: f.block]
    beliefs = dot(f.control.error_power, f.control.misalignment) + abs(f.line.slope)
    return not dot(taps, taps) + dot(others, others) + dot(late, late) + beliefs < math.inf


@kernel
def recover(linear: Linear) -> None:
    """The proven copies stay, so a path that worked is soon recalled."""
    f, levels = linear.filter, linear.levels
    for averages in (f.control.error_power, f.tail.error_power, f.tail.information, linear.tracker.error_power):
        fill(averages, 0.0)
    f.control.wander = f.shadow.control.wander = 0.0
    if not abs(linear.tracker.drift) < math.inf:
        linear.tracker.drift = 0.0
    start_over(linear, levels.mic / (levels.ref + TINY))
    seek(f, linear.mic, linear.ref, f.time)

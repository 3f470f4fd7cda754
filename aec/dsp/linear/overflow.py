"""Notices that the filter's arithmetic has overflowed, since a NaN would otherwise stay for the whole call.

Under step control the estimate is limited before it is subtracted, so no NaN gets past the filter's own state.
"""

import math

from aec.dsp.common.vectors import dot, fill
from aec.dsp.linear.stage import Linear
from aec.native import kernel


@kernel
def has_overflowed(linear: Linear) -> bool:
    """Call it after a block's adaptation. Any overflow reaches one of the values here within a block."""
    f = linear.filter
    taps, others, late = f.main.fir.taps, f.shadow.filter.fir.taps, f.tail.echo[: f.block]
    beliefs = dot(f.control.error_power, f.control.misalignment) + abs(f.line.slope) + f.echo_gain.variance
    return not dot(taps, taps) + dot(others, others) + dot(late, late) + beliefs < math.inf


@kernel
def clear_averages(linear: Linear) -> None:
    """Clear the running averages that `forget_path` keeps."""
    f, gain = linear.filter, linear.filter.echo_gain
    for averages in (f.control.error_power, f.tail.error_power, f.tail.information, linear.tracker.error_power):
        fill(averages, 0.0)
    fill(gain.error_power, 0.0)
    f.control.wander = f.shadow.control.wander = f.shadow.score.nat_s = gain.variance = gain.advantage_nats = 0.0
    if not abs(linear.tracker.drift) < math.inf:
        linear.tracker.drift = 0.0

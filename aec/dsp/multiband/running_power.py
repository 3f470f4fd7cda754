"""The reference's mean power so far, which stands in for the paper's sigma_u^2 in `regularization: auto`."""

from aec.dsp.common.ring import Ring, since
from aec.dsp.common.vectors import energy
from aec.native import State, kernel

MEMORY_S = 10.0
# The mean starts as if from this much speech at -26 dBFS, so that hiss at a call's start teaches little.
PRIOR_S, PRIOR_POWER = 0.01, 2.5e-3


class RunningPower(State):
    energy: float
    seconds: float
    interval: int
    interval_s: float

    def __init__(self, interval: int, rate: int) -> None:
        self.interval, self.interval_s = interval, interval / rate
        self.energy, self.seconds = PRIOR_S * PRIOR_POWER, PRIOR_S


@kernel
def follow_power(power: RunningPower, ref: Ring, channels: int, end: int) -> float:
    """Take in the interval before `end`, and return the mean. Digital silence does not count."""
    added = 0.0
    for channel in range(channels):
        added += energy(since(ref, channel, end - power.interval)[: power.interval])
    if added > 0:
        keep = 1 - power.interval_s / MEMORY_S
        power.energy = keep * power.energy + power.interval_s * added / (power.interval * channels)
        power.seconds = keep * power.seconds + power.interval_s
    return power.energy / power.seconds

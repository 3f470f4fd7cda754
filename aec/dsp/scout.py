"""A second, fast filter that tells the slow one when the room has changed.

The scout adapts so quickly that it also fits a little of any voice in the room, so its own low
error proves nothing. A frozen copy of it is put on trial against sound that it has never seen.
Only an echo path carries over to that.
"""

import math

from aec.dsp.multiband import MultibandFilter, estimate_echo
from aec.dsp.native import Samples, State, kernel, zeros
from aec.dsp.native.lanes import LANES, load, splat, total
from aec.dsp.ring import Ring
from aec.dsp.step_control import StepControl
from aec.dsp.vectors import TINY, copy, dot
from aec.settings import Filter

WANDER_PER_S = 5.0  # The scout expects the whole echo path to change several times a second.
LEARNING_RATE = 1.5
ERROR_MEMORY_S = 0.03
ASTRAY = 1.5  # With this much more error than the slow filter, the scout starts again from the slow one's taps.
COMPARE_SMOOTHING = 0.3  # The newest block's weight in that comparison.
TRIAL_WAIT_BLOCKS = 2  # Long enough for a vowel's pitch to move on.
TRIAL_BLOCKS = 4
TRIAL_WIN = 0.7  # The copy must leave under this share of the slow filter's error.
USUAL_SHARE = 0.3  # Of the estimate's usual power, added to its present one: a win in a pause means little.


class Scout(State):
    filter: MultibandFilter
    control: StepControl
    echo: Samples
    error: float
    slow_error: float
    copy: MultibandFilter
    trial_blocks: int
    trial_error: float
    trial_slow_error: float
    trial_echo: float

    def __init__(self, settings: Filter, rate: int, length: int, channels: int) -> None:
        self.filter = MultibandFilter(settings, length, channels)
        self.control = StepControl(self.filter, rate, LEARNING_RATE, ERROR_MEMORY_S)
        self.copy = MultibandFilter(settings, length, channels)
        self.echo = zeros(2 * LANES)


@kernel
def regroup(scout: Scout, slow: MultibandFilter, slow_control: StepControl) -> None:
    """Start again from the slow filter's taps."""
    copy(slow.taps, scout.filter.taps)
    copy(slow_control.error_power, scout.control.error_power)
    scout.error = scout.slow_error


@kernel
def void_trial(scout: Scout) -> None:
    scout.trial_error = math.inf


@kernel
def is_astray(scout: Scout, error: Samples, difference: Samples) -> bool:
    """Take in a block of the slow filter's error, and of the scout's estimate less the slow one's."""
    own = splat(0)
    for i in range(0, error.size, LANES):
        miss = load(error, i) - load(difference, i)
        own += miss * miss
    scout.error += COMPARE_SMOOTHING * (total(own) - scout.error)
    scout.slow_error += COMPARE_SMOOTHING * (dot(error, error) - scout.slow_error)
    return scout.error > ASTRAY * scout.slow_error


@kernel
def try_copy(scout: Scout, ref: Ring, start: int, target: Samples, error: Samples, echo_energy: float) -> float:
    """Go on with the trial over one block. Return the share of the echo that the slow filter needlessly left."""
    scout.trial_blocks += 1
    if scout.trial_blocks > TRIAL_WAIT_BLOCKS:
        scout.trial_slow_error += dot(error, error)
        scout.trial_echo += echo_energy
        for i in range(0, error.size, LANES):
            estimate_echo(scout.copy, ref, start + i, start + i + LANES, scout.echo)
            miss = load(target, i) - load(scout.echo, 0)
            scout.trial_error += total(miss * miss)
    if scout.trial_blocks < TRIAL_WAIT_BLOCKS + TRIAL_BLOCKS:
        return 0.0
    won = scout.trial_error < TRIAL_WIN * scout.trial_slow_error
    avoidable = (scout.trial_slow_error - scout.trial_error) / (scout.trial_echo + TINY) if won else 0.0
    copy(scout.filter.taps, scout.copy.taps)
    scout.trial_blocks = 0
    scout.trial_error = scout.trial_slow_error = scout.trial_echo = 0.0
    return avoidable

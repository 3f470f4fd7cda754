"""The shadow filter: a second, fast one that tells the main filter when the room has changed.

It adapts so quickly that it also fits a little of any voice in the room, so its own low error
proves nothing. A frozen copy of it is tested on sound that it has never seen. Only an echo path
carries over to that.
"""

from aec.config.settings import Filter
from aec.dsp.common import evidence
from aec.dsp.common.ring import Ring
from aec.dsp.common.vectors import TINY, copy, dot
from aec.dsp.linear.step_control import StepControl
from aec.dsp.multiband.fir import Fir, estimate_echo
from aec.dsp.multiband.update import MultibandFilter
from aec.native import Samples, State, kernel
from aec.native.lanes import LANES, load, splat, total

WANDER_PER_S = 5.0  # The shadow expects the whole echo path to change several times a second.
LEARNING_RATE = 1.5
ERROR_MEMORY_S = 0.03
DIVERGED_RATIO = 1.5  # With this much more error than the main filter, the shadow starts again from that one's taps.
COMPARE_SMOOTHING = 0.3  # The newest block's weight in that comparison.
TEST_WAIT_BLOCKS = 2  # Long enough for a vowel's pitch to move on.
TEST_BLOCKS = 4
TEST_SAMPLES = 128  # The test uses this many samples of each block, evenly spread. More would tell nothing new.
# This share of the estimate's usual power is added to its present one, so that a test that is won in a pause means
# little.
USUAL_SHARE = 0.3


class Shadow(State):
    filter: MultibandFilter
    control: StepControl
    error: float
    main_error: float
    frozen: Fir
    score: evidence.Score  # The frozen copies' score against the main filter.
    rate: int
    test_blocks: int
    test_error: float
    test_main_error: float
    test_echo: float

    def __init__(self, settings: Filter, rate: int, length: int, channels: int) -> None:
        self.filter = MultibandFilter(settings, length, channels)
        self.control = StepControl(self.filter, rate, LEARNING_RATE, ERROR_MEMORY_S)
        self.frozen, self.score, self.rate = Fir(length, channels), evidence.Score(), rate


@kernel
def restart(shadow: Shadow, main: MultibandFilter, main_control: StepControl) -> None:
    """Start again from the main filter's taps."""
    copy(main.fir.taps, shadow.filter.fir.taps)
    copy(main_control.error_power, shadow.control.error_power)
    shadow.error = shadow.main_error


@kernel
def fail_test(shadow: Shadow) -> None:
    shadow.test_error = 1 / TINY


@kernel
def has_diverged(shadow: Shadow, error: Samples, difference: Samples) -> bool:
    """Take in a block of the main filter's error, and of the shadow's estimate less the main one's."""
    own = splat(0)
    for i in range(0, error.size, LANES):
        miss = load(error, i) - load(difference, i)
        own += miss * miss
    shadow.error += COMPARE_SMOOTHING * (total(own) - shadow.error)
    shadow.main_error += COMPARE_SMOOTHING * (dot(error, error) - shadow.main_error)
    return shadow.error > DIVERGED_RATIO * shadow.main_error


@kernel
def try_frozen(
    shadow: Shadow, ref: Ring, start: int, target: Samples, error: Samples, echo_energy: float, prior_nat_s: float
) -> float:
    """Go on with the test over one block. Return the share of the echo that the main filter needlessly left."""
    shadow.test_blocks += 1
    if shadow.test_blocks > TEST_WAIT_BLOCKS:
        stride = max(error.size // TEST_SAMPLES, 1)
        shadow.test_echo += echo_energy / stride
        for i in range(0, error.size, stride * LANES):
            miss = load(target, i) - estimate_echo(shadow.frozen, shadow.frozen, False, ref, start + i)[0]
            shadow.test_error += total(miss * miss)
            shadow.test_main_error += total(load(error, i) * load(error, i))
    if shadow.test_blocks < TEST_WAIT_BLOCKS + TEST_BLOCKS:
        return 0.0
    seconds = TEST_BLOCKS * error.size / shadow.rate
    evidence.add_test(shadow.score, seconds * evidence.log_ratio(shadow.test_main_error, shadow.test_error), 0.0, 0.0)
    saved = max(shadow.test_main_error - shadow.test_error, 0.0) * evidence.wins(shadow.score, prior_nat_s)
    avoidable = saved / (shadow.test_echo + TINY)
    copy(shadow.filter.fir.taps, shadow.frozen.taps)
    shadow.test_blocks = 0
    shadow.test_error = shadow.test_main_error = shadow.test_echo = 0.0
    return avoidable

"""Leaves out updates that would teach little, since they take most of the filter's time.

A filter is settled when it leaves next to nothing, and no more than usual. Its updates then grow rarer as its steps
shrink, since a small step changes little. Any larger error may be a changed room, which the shadow filter must follow
at once. It brings back the full pace within a few samples.

The updates that are made lie on a fixed grid, so that builds which round differently still make the same ones.
"""

from aec.dsp.linear.levels import SETTLED_ERLE_RATIO, is_negligible
from aec.dsp.linear.mixer import Mixer
from aec.native import State, kernel

# Under these mean steps, updates are made at half and quarter pace. Any slower, and a word's onset is seen too late.
HALF_PACE_STEP, QUARTER_PACE_STEP = 0.25, 0.06
USUAL_MARGIN_RATIO = 8.0  # An error over this many times the usual leak is a faint voice, or a sound not yet learned.
# A settled filter's misalignment P falls at this share of the usual rate, since speech seldom tests what is still
# wrong.
SETTLED_LEARNING_SHARE = 0.25
FAST_RATE_HZ = 40000  # From this rate on, updates come so often that every other one can be left out too.


class Pacing(State):
    skips: bool  # Tests turn it off, to compare with a filter that makes every update.
    step: float  # The main filter's mean step, at the last update.
    floor: float  # The noise floor, as an energy a vector.
    learning: float  # The share of its usual fall that P takes in this update.
    least_stride: int
    turn: int
    last_taken: int

    def __init__(self, rate: int) -> None:
        self.skips, self.least_stride = True, 2 if rate >= FAST_RATE_HZ else 1


@kernel
def take_turn(pacing: Pacing, mix: Mixer) -> int:
    """Return 0 if this update is to be left out, and otherwise how many it stands for."""
    pacing.turn += 1
    pacing.learning = 1.0
    usual_share = min(USUAL_MARGIN_RATIO * mix.leak * SETTLED_ERLE_RATIO, 1.0)
    if pacing.skips and is_negligible(mix.ee, mix.yy * usual_share, pacing.floor):
        stride = 4 if pacing.step < QUARTER_PACE_STEP else 2 if pacing.step < HALF_PACE_STEP else 1
        if pacing.turn % (stride * pacing.least_stride):
            return 0
        if stride > 1:  # While steps are still large, a P that stayed high would keep the taps noisy.
            pacing.learning = SETTLED_LEARNING_SHARE * pacing.least_stride
    turns, pacing.last_taken = pacing.turn - pacing.last_taken, pacing.turn
    return turns

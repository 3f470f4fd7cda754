"""Leaves out updates that would teach little, since they take most of the filter's time.

An update tells as much as its step is large. So while the filter is settled, which is to say that it leaves
next to nothing and no more than usual, updates grow rarer as the steps shrink. Anything else in the error may be
a changed room, which the shadow must follow at once, and brings back the full pace within a few samples.

The turns that are taken lie on a fixed grid, so that builds which round differently still take the same ones.
"""

from aec.dsp.linear.levels import SETTLED_ERLE_RATIO, is_negligible
from aec.dsp.linear.mixer import Mixer
from aec.native import State, kernel

HALF_PACE_STEP, QUARTER_PACE_STEP = 0.25, 0.06  # Mean steps. At any slower pace, a word's onset is seen too late.
USUAL_MARGIN_RATIO = 8.0  # On the usual leak, a low quantile. More is a faint voice, or a sound not yet learned.
SETTLED_LEARNING_SHARE = 0.25  # What a settled filter still gets wrong is what speech seldom probes, so P falls slower.
FAST_RATE_HZ = 40000  # From this rate on, turns come so often that every other one can go too.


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
        if stride > 1:  # Where steps are still large, a P that stayed high would keep the taps restless.
            pacing.learning = SETTLED_LEARNING_SHARE * pacing.least_stride
    turns, pacing.last_taken = pacing.turn - pacing.last_taken, pacing.turn
    return turns

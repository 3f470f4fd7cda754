"""The controller's states, and what each means for the linear stage."""

from aec.dsp.linear.guidance import Guidance
from aec.native import kernel

SEARCHING = 0  # No echo is known. The filter learns where it is, but nothing is subtracted.
WAITING = 1  # The same, but the filter holds a saved path unchanged, for when its echo comes.
UNALIGNED = 2  # The filter fits an echo whose delay does not show, such as a steady tone's.
LEARNING = 3  # The filter is at an echo's delay, and has yet to prove its path.
ON_TRIAL = 4  # A path from another call seems to fit, and has yet to show that this is its room.
TRACKING = 5  # The path is proven.
ABSENT = 6  # The microphone lacks the proven path's echo. Nothing is subtracted or learned.
MIXED = 7  # The reference has the microphone mixed into it. Nothing is subtracted.


@kernel
def has_echo(state: int) -> bool:
    return state not in (SEARCHING, WAITING, MIXED)


@kernel
def is_aligned(state: int) -> bool:
    return state in (LEARNING, ON_TRIAL, TRACKING, ABSENT)


@kernel
def is_proven(state: int) -> bool:
    return state in (WAITING, ON_TRIAL, TRACKING, ABSENT)


@kernel
def guide(guidance: Guidance, state: int) -> None:
    guidance.subtracts, guidance.has_echo = state not in (SEARCHING, MIXED), has_echo(state)
    guidance.aligned, guidance.proven, guidance.on_trial = is_aligned(state), is_proven(state), state == ON_TRIAL

"""The candidate that the path in the filter is right. It is judged by what it removes, a trial at a time."""

from aec.dsp.common.vectors import TINY
from aec.dsp.linear.levels import Levels, erle
from aec.dsp.linear.stage import Linear
from aec.native import State, kernel

FOUND_ERLE_RATIO, FOUND_AFTER_S = 1.5, 0.15  # A filter that removes this much, of this much sound, has found an echo.
PROVEN_ERLE_RATIO, TRIAL_S = 3.0, 0.25  # A path with this ERLE over a trial of this length is worth saving.
MOST_ERLE_DROP_RATIO = 10.0  # It is not saved if the last saved path did this many times better.
BAR_DECAY_RATIO = 1.5  # Each trial that falls short lowers that bar by this factor, for a room that has grown noisy.
# A saved path is taken to leave at least this share, so a smaller change of the room is not learned anew.
LEAST_SAVED_LEAK_SHARE = 0.005
SAME_ROOM_RATIO = 3.0  # In its own room, a saved path leaves under this many times what it did before.
WRONG_POWER_RATIO = 4.0  # An error this far over the microphone has diverged, and a coupling this far off is misjudged.
COUPLING_CHECK_S = 0.3  # At an echo's delay, the coupling is judged only this soon after the far end grew louder.


class Trial(State):
    mic: float  # This and `error` are the energies of the trial so far.
    error: float
    seconds: float
    ended: bool  # A trial ended with the newest block.
    proves: bool  # That trial showed the path to be worth saving.
    erle: float  # The last trial's ERLE, as a ratio.
    erle_before: float  # That of the trial before it.
    best_erle: float  # The best of the last three trials.
    bar: float  # The ERLE to beat.


@kernel
def restart(trial: Trial, keeps_bar: bool) -> None:
    trial.mic = trial.error = trial.seconds = 0.0
    trial.ended, trial.proves, trial.bar = False, False, trial.bar * keeps_bar


@kernel
def weigh(trial: Trial, levels: Levels) -> None:
    """Call it after each block of far-end sound from which the filter learned."""
    trial.mic, trial.error = trial.mic + levels.last_mic, trial.error + levels.last_error
    trial.seconds += levels.block_s
    trial.ended, trial.proves = trial.seconds >= TRIAL_S, False
    if trial.ended:
        achieved = trial.mic / (trial.error + 1e-6 * trial.mic + TINY)
        trial.best_erle = max(achieved, trial.erle, trial.erle_before)
        trial.erle_before, trial.erle = trial.erle, achieved
        trial.proves = achieved > max(PROVEN_ERLE_RATIO, trial.bar) and levels.last_error < levels.last_mic
        trial.bar = achieved / MOST_ERLE_DROP_RATIO if trial.proves else trial.bar / BAR_DECAY_RATIO
        trial.mic = trial.error = trial.seconds = 0.0


@kernel
def fits(levels: Levels) -> bool:
    return erle(levels) > FOUND_ERLE_RATIO and levels.sound_s > FOUND_AFTER_S


@kernel
def is_confirmed(trial: Trial, saved_leak: float) -> bool:
    """Whether a saved path has done as well as it did before."""
    return trial.ended and trial.erle * max(saved_leak, LEAST_SAVED_LEAK_SHARE) > 1


@kernel
def leaves_much(trial: Trial, saved_leak: float) -> bool:
    """Whether a saved path does worse than it should in its own room, or a voice is there."""
    return trial.error > SAME_ROOM_RATIO * max(saved_leak, LEAST_SAVED_LEAK_SHARE) * trial.mic


@kernel
def is_refuted(trial: Trial, linear: Linear, saved_leak: float) -> bool:
    """Whether a saved path leaves much, and the shadow filter or the late taps show that to be echo."""
    is_echo = linear.filter.avoidable > max(saved_leak, LEAST_SAVED_LEAK_SHARE) or linear.filter.tail.wrong_share > 0
    return is_echo and leaves_much(trial, saved_leak)


@kernel
def coupling(levels: Levels) -> float:
    """The microphone's power over the reference's."""
    return levels.mic / (levels.ref + TINY)


@kernel
def misjudged_coupling(linear: Linear) -> bool:
    """Whether learning began on a wrong idea of the echo's size. Later on, a voice would count as echo."""
    f, off = linear.filter, coupling(linear.levels) / (linear.filter.coupling + TINY)
    may_judge = not f.guidance.proven and (not f.guidance.aligned or linear.levels.louder_s < COUPLING_CHECK_S)
    return may_judge and not 1 / WRONG_POWER_RATIO <= off <= WRONG_POWER_RATIO


@kernel
def has_diverged(levels: Levels) -> bool:
    return erle(levels) < 1 / WRONG_POWER_RATIO

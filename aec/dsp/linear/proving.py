"""Judges the path in the filter by what it removes: whether it is worth a copy, or passes its probation."""

from aec.dsp.linear import paths
from aec.dsp.linear.learned_path import read_path
from aec.dsp.linear.stage import Linear
from aec.native import kernel

PROVEN = 3.0  # A filter with this ERLE, as a ratio, over...
TRIAL_S = 0.25  # this much far-end sound is worth a copy,
SETBACK = 10.0  # unless the last copy did so many times better.
FORGIVING = 1.5  # Each trial that falls short lowers that bar by this factor, for a room that has grown noisy.
LEAST_TOLERATED = 0.005  # Of the echo. A room that has changed by less is not learned anew.
SAME_ROOM = 3.0  # In its own room, a copy leaves under so many times what it did before.
LEARNED_S = 3.0  # A copy is worth so much learning, and no probation lasts longer.


@kernel
def keep_if_proven(linear: Linear) -> None:
    """Call it after each block of far-end sound from which the filter learned."""
    f, levels, trial = linear.filter, linear.levels, linear.trial
    trial.mic, trial.error = trial.mic + levels.last_mic, trial.error + levels.last_error
    trial.seconds += f.block_s
    if trial.seconds < TRIAL_S:
        return
    achieved = trial.mic / (trial.error + 1e-6 * trial.mic + 1e-30)
    trial.best, trial.before, trial.last = max(achieved, trial.last, trial.before), trial.last, achieved
    linear.probation_s += trial.seconds
    if linear.on_probation and (achieved * _tolerated(linear) > 1 or linear.probation_s > LEARNED_S):
        credit(linear, linear.paths.newest)
    if achieved > max(PROVEN, trial.bar) and levels.last_error < levels.last_mic and not linear.on_probation:
        read_path(f, linear.paths.draft)
        paths.keep_draft(linear.paths, f.line.delay, 1 / achieved, linear.now / linear.rate)
        f.trusted, trial.bar = True, achieved / SETBACK
    else:
        trial.bar /= FORGIVING
    trial.mic = trial.error = trial.seconds = 0.0


@kernel
def credit(linear: Linear, slot: int) -> None:
    """Count what this copy did before as done."""
    levels, linear.on_probation, linear.paths.untried[slot] = linear.levels, False, 0
    levels.best_erle = max(levels.best_erle, 1 / linear.paths.leaks[slot])
    levels.error, levels.sound_s = levels.mic / levels.best_erle, max(levels.sound_s, LEARNED_S)


@kernel
def is_refuted(linear: Linear) -> bool:
    f = linear.filter
    return leaves_much(linear) and (f.avoidable > _tolerated(linear) or f.tail.wrong_share > 0)


@kernel
def leaves_much(linear: Linear) -> bool:
    """Whether a path on probation does worse than it should in its own room, or a voice is there."""
    return linear.trial.error > SAME_ROOM * _tolerated(linear) * linear.trial.mic


@kernel
def _tolerated(linear: Linear) -> float:
    return max(linear.paths.leaks[linear.paths.newest], LEAST_TOLERATED)

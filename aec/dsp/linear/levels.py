"""Mean powers over recent far-end sound, from which the linear stage judges how it is doing."""

import math

from aec.dsp.common.ring import Ring, since
from aec.dsp.common.vectors import TINY, energy
from aec.native import State, kernel

MEMORY_S = 1.0
SOUND_SHARE = 0.003  # A block of reference counts as sound above this share of its mean power.
# In a pause the means fade at this share of their pace, so that a quieter talker counts in the end.
PAUSE_PACE_SHARE = 0.02
LOUDER_RATIO = 4.0  # A block with this many times the power of any before it restarts `louder_s`.
EXPLAINED_SHARE = 0.1  # A filter that leaves this share of the microphone explains it.
HELPED_SHARE = 0.4  # One that leaves this share has at least the right delay.
SOUND_OVER_FLOOR_RATIO = 10.0  # A block this far over the noise floor holds a sound.
FLOOR_SPAN_S = 3.0  # The noise floor is the least error of the last one to two such spans.
# An error is negligible at this ERLE, or under this many times the noise floor.
SETTLED_ERLE_RATIO, NEGLIGIBLE_OVER_FLOOR_RATIO = 300.0, 4.0


class Levels(State):
    """Each power is an energy for one block."""

    ref: float
    mic: float
    error: float
    last_mic: float  # The energy of the newest block alone.
    last_error: float
    floor: float
    least: float
    least_s: float
    best_erle: float  # The best ERLE of the last few seconds, as a ratio.
    loudest_ref: float
    sounding: bool
    sound_s: float  # Seconds of far-end sound since learning began.
    louder_s: float  # Seconds of far-end sound since the reference last grew much louder.
    explained_at: int  # When the filter last explained the microphone.
    helped_at: int  # When it last left under HELPED_SHARE of the microphone.
    block_s: float
    smoothing: float

    def __init__(self, block_s: float) -> None:
        self.block_s, self.smoothing = block_s, 1 - math.exp(-block_s / MEMORY_S)


@kernel
def block_energy(signal: Ring, rows: int, end: int, size: int) -> float:
    """The mean over the rows of the energy before `end`."""
    result = 0.0
    for row in range(rows):
        result += energy(since(signal, row, end - size)[:size])
    return result / rows


@kernel
def measure(levels: Levels, ref: float, mic: float, error: float, frozen: bool, end: int) -> None:
    """Take in the energies of the block before `end`. While the filter is `frozen`, they say nothing of it."""
    weight = levels.smoothing
    levels.last_mic, levels.last_error = mic, error
    _follow_floor(levels, min(mic, error))
    if error < HELPED_SHARE * mic:
        levels.explained_at, levels.helped_at = end if error < EXPLAINED_SHARE * mic else levels.explained_at, end
    levels.sounding = ref > SOUND_SHARE * levels.ref
    if levels.sounding:
        levels.louder_s = 0.0 if ref > LOUDER_RATIO * levels.loudest_ref else levels.louder_s + levels.block_s
        levels.loudest_ref = max(levels.loudest_ref * (1 - 0.1 * weight), ref)
        if frozen:
            return
        levels.sound_s += levels.block_s
    else:
        ref, mic, error, weight = 0.0, 0.0, 0.0, PAUSE_PACE_SHARE * weight
    levels.ref += weight * (ref - levels.ref)
    levels.mic += weight * (mic - levels.mic)
    levels.error += weight * (error - levels.error)
    if levels.sounding:
        levels.best_erle = max(levels.best_erle * (1 - 0.2 * weight), erle(levels))


@kernel
def _follow_floor(levels: Levels, error: float) -> None:
    if levels.least_s <= 0:
        levels.floor, levels.least, levels.least_s = levels.least, error, FLOOR_SPAN_S
    levels.floor, levels.least = min(levels.floor, error), min(levels.least, error)
    levels.least_s -= levels.block_s


@kernel
def start_over(levels: Levels, at_another_delay: bool) -> None:
    """Reset the levels, for a filter that has dropped its path."""
    if at_another_delay:
        levels.ref = levels.mic = levels.loudest_ref = 0.0
    levels.error, levels.best_erle, levels.sound_s = levels.mic, 0.0, 0.0


@kernel
def assume_learned(levels: Levels, erle_ratio: float, sound_s: float) -> None:
    """Set the levels as if a restored path had been learned in this call."""
    levels.best_erle = max(levels.best_erle, erle_ratio)
    levels.error, levels.sound_s = levels.mic / levels.best_erle, max(levels.sound_s, sound_s)


@kernel
def stands_out(levels: Levels, energy: float) -> bool:
    """Whether a block with this energy holds more than the room's noise. In the first span there is only `least`."""
    return energy > SOUND_OVER_FLOOR_RATIO * (levels.floor if levels.floor else levels.least)


@kernel
def erle(levels: Levels) -> float:
    """The main filter's echo return loss enhancement, as a ratio."""
    return (levels.mic + TINY) / (levels.error + TINY)


@kernel
def is_negligible(error: float, echo: float, floor: float) -> bool:
    """Whether an error is too small to matter. All three energies are over the same time."""
    return error <= max(echo / SETTLED_ERLE_RATIO, NEGLIGIBLE_OVER_FLOOR_RATIO * floor)

"""Mean powers over recent far-end sound, from which the linear stage judges how it is doing."""

import math

from aec.dsp.common.ring import Ring, since
from aec.dsp.common.vectors import TINY, energy
from aec.native import State, kernel

MEMORY_S = 1.0
SOUND = 0.003  # A block of reference counts as sound above this share of its mean power.
PAUSE_PACE = 0.02  # In a pause the means fade this much more slowly, so that a quieter talker counts in time.
LOUDER = 4.0  # A block with this many times the power of any before it opens a new stretch.
FLOOR_SPAN_S = 3.0  # The noise floor is the least error of the last one to two such spans.
SETTLED, NOISE = 300.0, 4.0  # An error is negligible with this ERLE, as a ratio, or under so many times that floor.


class Levels(State):
    """Powers are energies a block."""

    ref: float
    mic: float
    error: float
    last_mic: float  # Of the newest block alone.
    last_error: float
    floor: float
    least: float
    least_s: float
    best_erle: float  # Of the last few seconds, as a ratio.
    loudest_ref: float
    sounding: bool
    sound_s: float  # Seconds of far-end sound since learning began,
    louder_s: float  # and since the reference last grew much louder.
    heard: float  # These two are what the caller gave and got, replays aside.
    output: float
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
def measure(levels: Levels, ref: float, mic: float, error: float, frozen: bool) -> None:
    """Take in one block's energies. While the filter is `frozen`, they say nothing of it."""
    weight = levels.smoothing
    levels.last_mic, levels.last_error = mic, error
    _follow_floor(levels, min(mic, error))
    levels.sounding = ref > SOUND * levels.ref
    if levels.sounding:
        levels.louder_s = 0.0 if ref > LOUDER * levels.loudest_ref else levels.louder_s + levels.block_s
        levels.loudest_ref = max(levels.loudest_ref * (1 - 0.1 * weight), ref)
        if frozen:
            return
        levels.sound_s += levels.block_s
    else:
        ref, mic, error, weight = 0.0, 0.0, 0.0, PAUSE_PACE * weight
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
def measure_output(levels: Levels, mic: float, output: float) -> None:
    if levels.sounding:
        levels.heard += levels.smoothing * (mic - levels.heard)
        levels.output += levels.smoothing * (output - levels.output)


@kernel
def erle(levels: Levels) -> float:
    """The main filter's echo return loss enhancement, as a ratio."""
    return (levels.mic + TINY) / (levels.error + TINY)


@kernel
def is_negligible(error: float, echo: float, floor: float) -> bool:
    """Of energies over the same time."""
    return error <= max(echo / SETTLED, NOISE * floor)

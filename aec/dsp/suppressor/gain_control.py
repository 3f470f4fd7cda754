"""Brings the near end's speech to a level, and limits its peaks.

The level is measured only while the suppressor hears a voice, and a gain above 1 is only applied
then. So neither echo nor noise is lifted in a pause, however long.
"""

import math

import numpy as np

from aec.config.settings import Gain as Settings
from aec.dsp.common.vectors import TINY, energy
from aec.native import Samples, State, kernel
from aec.native.state import clone

CELL_S, CELLS = 0.1, 25  # The level is the mean over the latest CELLS stretches of speech, each CELL_S long.
FIRST_CELLS = 4  # Less than this is a cough, and says nothing of the level.
# The level is measured above the first probability of a voice, and lifted above the second: a word's start must not
# wait for certainty.
MEASURING_PROBABILITY, LIFTING_PROBABILITY = 0.4, 0.1
MOST_CUT_DB, MOST_LIFT_DB = 30.0, 36.0
# A small error fades over SMALL_ERROR_DECAY_S, and a larger one faster, by its size over LARGE_ERROR_DB.
SMALL_ERROR_DECAY_S, LARGE_ERROR_DB = 4.0, 1.2
MOST_DB_PER_S = 20.0
HOLD_S, RELEASE_S = 0.3, 0.1  # The lift outlasts the gaps between words, and then fades.
CEILING_AMPLITUDE = 0.89  # -1 dBFS.
LIMITER_RELEASE_S = 0.1


class GainControl(State):
    hop_s: float
    target_db: float
    cells: Samples  # The mean power of each stretch.
    cell_count: int
    cell_power: float  # The sum for the stretch that is being filled.
    cell_hops: int
    gain_db: float
    silent_s: float
    gain: float  # The gain at the end of the hop being played out.
    last_gain: float  # The gain at its start.
    peak: float
    peak_decay: float

    def __init__(self, settings: Settings, hop_s: float, call_rate: int) -> None:
        self.hop_s, self.target_db, self.cells = hop_s, settings.target_dbfs or 0, np.zeros(CELLS, np.float32)
        self.gain = self.last_gain = 1.0
        self.peak_decay = math.exp(-1 / (LIMITER_RELEASE_S * call_rate))


@kernel
def plan_hop(g: GainControl, hop: Samples, voice_probability: float) -> None:
    """Set the gain for the next hop of the output."""
    if voice_probability > MEASURING_PROBABILITY:
        _measure(g, hop)
        if g.cell_count >= FIRST_CELLS:
            _adapt(g)
    g.silent_s = 0.0 if voice_probability > LIFTING_PROBABILITY else g.silent_s + g.hop_s
    lifted = math.exp(-max(g.silent_s - HOLD_S, 0.0) / RELEASE_S)
    g.last_gain, g.gain = g.gain, math.exp(min(g.gain_db, lifted * g.gain_db) * (math.log(10) / 20))


@kernel
def amplify(g: GainControl, samples: Samples, phase: int, hop: int) -> None:
    """Scale a part of that hop, which begins `phase` samples into it."""
    slope = (g.gain - g.last_gain) / hop
    for n in range(samples.size):
        samples[n] *= g.last_gain + slope * (phase + n)


@kernel
def limit(g: GainControl, samples: Samples) -> None:
    """Limit the peaks, at the call's own rate. It cannot look ahead, so a new peak's first rise is flattened."""
    for n in range(samples.size):
        g.peak = max(abs(samples[n]), g.peak * g.peak_decay)
        if g.peak > CEILING_AMPLITUDE:
            samples[n] *= CEILING_AMPLITUDE / g.peak


@kernel
def continue_from(old: GainControl, new: GainControl) -> None:
    target_db = new.target_db
    clone(old, new)
    new.target_db = target_db


@kernel
def _measure(g: GainControl, hop: Samples) -> None:
    g.cell_power += energy(hop) / hop.size
    g.cell_hops += 1
    if g.cell_hops * g.hop_s >= CELL_S:
        g.cells[g.cell_count % CELLS] = g.cell_power / g.cell_hops
        g.cell_count, g.cell_power, g.cell_hops = g.cell_count + 1, 0.0, 0


@kernel
def _adapt(g: GainControl) -> None:
    power = TINY
    for cell in range(CELLS):
        power += g.cells[cell] / min(g.cell_count, CELLS)
    error_db = min(max(g.target_db - 10 * math.log10(power), -MOST_CUT_DB), MOST_LIFT_DB) - g.gain_db
    speed = min(abs(error_db) * (1 + abs(error_db) / LARGE_ERROR_DB) / SMALL_ERROR_DECAY_S, MOST_DB_PER_S)
    g.gain_db += math.copysign(speed * g.hop_s, error_db)

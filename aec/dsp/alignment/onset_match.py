"""Correlates the onsets of two signals, in one row for each hop of delay.

They show an echo whose waveform gives no clear peak, as in a ballroom or behind a loudspeaker that distorts.
"""

import math

import numpy as np

from aec.dsp.alignment.search_frames import BINS, SearchFrames
from aec.dsp.common.vectors import TINY, fill, slide
from aec.native import Samples, State, kernel
from aec.native.lanes import LANES, load, splat, total

STEADY_SCORE = 4.0  # The least score with all frames weighed as independent votes. A chance syllable stays under it.
LEAST_VARIANCE = 0.1  # Added for each pair of frames, so that a steady tone's ripple does not count as onsets.


class OnsetMatch(State):
    score: float  # The best row's score, in standard deviations of chance.
    is_steady: bool  # That score comes from many frames, and not from one syllable.
    scores: Samples
    sums: Samples
    chance: Samples  # The variance of `sums` if every bin of every frame were independent.
    spread: Samples  # Their variance if only the frames were independent.

    def __init__(self, rows: int) -> None:
        self.scores = self.sums = self.chance = self.spread = np.zeros(rows, np.float32)


@kernel
def clear_rows(m: OnsetMatch, first: int, end: int) -> None:
    for evidence in (m.sums, m.chance, m.spread):
        fill(evidence[first:end], 0.0)


@kernel
def slide_rows(m: OnsetMatch, rows: int) -> None:
    for evidence in (m.sums, m.chance, m.spread):
        slide(evidence, rows)


@kernel
def accumulate(
    m: OnsetMatch, row: int, mic: SearchFrames, mic_slot: int, ref: SearchFrames, ref_slot: int, decay: float
) -> None:
    """Add one pair of frames to a row."""
    products = squares = splat(0)
    for k in range(0, BINS, LANES):
        product = load(mic.onsets, mic_slot * BINS + k) * load(ref.onsets, ref_slot * BINS + k)
        products, squares = products + product, squares + product * product
    weight = math.sqrt(ref.weights[ref_slot] * mic.weights[mic_slot])
    m.sums[row] = decay * m.sums[row] + weight * total(products)
    m.chance[row] = decay**2 * m.chance[row] + weight**2 * (total(squares) + LEAST_VARIANCE)
    m.spread[row] = decay**2 * m.spread[row] + (weight * total(products)) ** 2


@kernel
def look(m: OnsetMatch, first: int, end: int) -> int:
    """Score the best of these rows, and return it."""
    best, m.score = first, 0.0
    for row in range(first, end):
        m.scores[row] = m.sums[row] / math.sqrt(m.chance[row] + TINY)
        if m.scores[row] > m.score:
            best, m.score = row, m.scores[row]
    m.is_steady = m.sums[best] / math.sqrt(m.spread[best] + TINY) > STEADY_SCORE
    return best

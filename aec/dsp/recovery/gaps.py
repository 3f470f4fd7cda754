"""Notices runs of exact zeros in the reference, and whether the loudspeaker played through them.

A frame that was played but never handed over leaves an echo that no filter can predict.
"""

import math

from aec.dsp.common.peaks import Peaks, peak_in
from aec.native import State, kernel

SHORTEST_CELLS, LONGEST_CELLS = 3, 120  # A gap lasts this many milliseconds. A longer run of zeros is a pause.
RINGING_CELLS = 60  # In this time after a gap, `echo_due` falls by 1/e.
SURGE_RATIO = 4.0  # A gap was played if the error grew by this factor in it.
LEAST_SURGE_SHARE = 0.05  # A gap was silent if the error stayed under this share of the estimate before it.
MEMORY_S = 4.0  # The counts of gaps fade over this much far-end sound.
EDGE_SHARE, LOUDEST_CELLS = 0.01, 2000  # A pause fades in and out: its edges lie under this share of the recent peaks.
MOST_CUTS_COUNT = 3.0  # `cuts` stops here, so that many gaps are forgotten as soon as a few.


class Gaps(State):
    cell: int  # The last cell that was read.
    zeros: int  # How many cells in a row were silent.
    echo_due: float  # 1 while a gap's echo is due. Then it rings out.
    ended: bool  # A gap has ended since the last block.
    error_before: float
    estimate_before: float
    error_during: float
    played: float  # A fading count of the gaps that the loudspeaker played through.
    silent: float  # The same for the gaps in which it was surely silent.
    loudest: float
    abrupt: bool  # The last gap had sound on both sides.
    cuts: float  # A faster count of the gaps that were both played and abrupt.


@kernel
def follow(gaps: Gaps, ref: Peaks, cell: int) -> None:
    """Read up to the cell whose echo is due now."""
    for at in range(max(gaps.cell, cell - LONGEST_CELLS) + 1, cell + 1):
        gaps.loudest = max(gaps.loudest * (1 - 1 / LOUDEST_CELLS), peak_in(ref, at))
        if peak_in(ref, at) == 0:
            gaps.zeros += 1
        else:
            if _is_in_gap(gaps):
                gaps.abrupt = min(peak_in(ref, at - gaps.zeros - 2), peak_in(ref, at + 1)) > EDGE_SHARE * gaps.loudest
            gaps.ended, gaps.zeros = gaps.ended or _is_in_gap(gaps), 0
        gaps.echo_due = 1.0 if _is_in_gap(gaps) else gaps.echo_due * (1 - 1 / RINGING_CELLS)
    gaps.cell = cell


@kernel
def judge(gaps: Gaps, error: float, estimate: float, sound_s: float) -> None:
    """Take in a block's energies, and its seconds of far-end sound."""
    memory = math.exp(-sound_s / MEMORY_S)
    gaps.played, gaps.silent, gaps.error_during = (
        memory * gaps.played,
        memory * gaps.silent,
        max(gaps.error_during, error),
    )
    gaps.cuts = min(gaps.cuts * memory**2, MOST_CUTS_COUNT)
    if gaps.ended and gaps.error_during < LEAST_SURGE_SHARE * gaps.estimate_before:
        gaps.silent += 1
    elif (
        gaps.ended and gaps.error_during > SURGE_RATIO * gaps.error_before and gaps.error_before < gaps.estimate_before
    ):
        gaps.played, gaps.cuts = gaps.played + 1, gaps.cuts + gaps.abrupt
    if gaps.zeros == 0:
        gaps.error_before, gaps.estimate_before, gaps.error_during = error, estimate, 0.0
    gaps.ended = False


@kernel
def risk(gaps: Gaps) -> float:
    """From 0 to 1: how surely the microphone now holds the echo of a gap."""
    return gaps.echo_due * (gaps.played + 0.5) / (gaps.played + gaps.silent + 1)


@kernel
def _is_in_gap(gaps: Gaps) -> bool:
    return SHORTEST_CELLS <= gaps.zeros <= LONGEST_CELLS

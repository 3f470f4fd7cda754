"""A signal's largest magnitude in each millisecond, as it was given.

Filters smear away the two marks of a damaged input: runs of exact zeros, and flat tops.
"""

import numpy as np

from aec.native import Samples, State, kernel
from aec.native.lanes import LANES, above, largest, load, magnitude, maximum, splat

CELL_S = 0.001


class Peaks(State):
    cells: Samples  # A ring.
    cell_size: int  # In samples.
    cells_per_s: float
    time: int
    lane_numbers: Samples

    def __init__(self, rate: int, history_s: float) -> None:
        self.cell_size, self.lane_numbers = round(CELL_S * rate), np.arange(LANES, dtype=np.float32)
        self.cells_per_s = rate / self.cell_size
        self.cells = np.zeros(1 << round(history_s * self.cells_per_s).bit_length(), np.float32)


@kernel
def note(peaks: Peaks, rows: Samples, stride: int, channels: int, count: int) -> None:
    """Take the next `count` samples of each channel, `stride` apart."""
    done, phase, cell = 0, peaks.time % peaks.cell_size, peaks.time // peaks.cell_size
    while done < count:
        size, slot = min(count - done, peaks.cell_size - phase), cell & (peaks.cells.size - 1)
        peak = splat(peaks.cells[slot] if phase else 0.0)
        for channel in range(channels):
            for i in range(0, size, LANES):
                inside = above(splat(size - i), load(peaks.lane_numbers, 0))
                peak = maximum(peak, inside * magnitude(load(rows, channel * stride + done + i)))
        peaks.cells[slot] = largest(peak)
        done, phase, cell = done + size, 0, cell + 1
    peaks.time += count


@kernel
def cell_before(peaks: Peaks, time_s: float) -> int:
    """The last cell that was whole at that time."""
    return int(np.floor(time_s * peaks.cells_per_s)) - 2


@kernel
def peak_in(peaks: Peaks, cell: int) -> float:
    return peaks.cells[cell & (peaks.cells.size - 1)] + 0.0


@kernel
def is_silent(peaks: Peaks, time_s: float, for_s: float) -> bool:
    """Whether the `for_s` seconds before `time_s` were all exact zeros."""
    last, loudest = cell_before(peaks, time_s), 0.0
    for cell in range(last - int(for_s / CELL_S), last):
        loudest = max(loudest, peak_in(peaks, cell + 1))
    return loudest == 0


@kernel
def carry(old: Peaks, new: Peaks) -> None:
    """Have `new` go on where `old` stopped. Both have the same rate."""
    new.time, newest = old.time, old.time // old.cell_size
    for cell in range(newest - min(old.cells.size, new.cells.size) + 1, newest + 1):
        new.cells[cell & (new.cells.size - 1)] = peak_in(old, cell)

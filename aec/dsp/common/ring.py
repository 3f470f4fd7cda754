"""Ring buffers indexed by time, whose recent past is always one contiguous span."""

import numpy as np

from aec.native import Samples, State, kernel
from aec.native.lanes import LANES, Lanes, load, store, whole_vectors


class Ring(State):
    """`rows` signals that keep `history` samples each, and can be read `reach` at a time.

    The start of each row is mirrored past its end, so no read wraps. Writes are whole vectors: the
    lanes past the present hold junk until their time comes, which costs one vector of capacity.
    """

    data: Samples
    capacity: int
    reach: int
    stride: int

    def __init__(self, history: int, reach: int | None = None, rows: int = 1) -> None:
        self.capacity = 1 << (history + LANES - 1).bit_length()
        self.reach = whole_vectors(history if reach is None else reach) + LANES
        # An odd number of cache lines, so that rows do not compete for the same cache sets.
        self.stride = whole_vectors(self.capacity + self.reach + 2 * LANES, 2) + LANES
        self.data = np.zeros(rows * self.stride, np.float32)


@kernel
def put(ring: Ring, row: int, time: int, samples: Lanes) -> None:
    """Write the vector that starts at `time`."""
    position = time & (ring.capacity - 1)
    index = row * ring.stride + LANES + position
    store(ring.data, index, samples)
    if position < ring.reach:
        store(ring.data, index + ring.capacity, samples)
    if position > ring.capacity - LANES:
        store(ring.data, index - ring.capacity, samples)


@kernel
def write(ring: Ring, row: int, time: int, samples: Samples, count: int) -> None:
    """Write `count` samples from `time` on. `samples` must reach to the end of its last vector."""
    for i in range(0, count, LANES):
        put(ring, row, time + i, load(samples, i))


@kernel
def since(ring: Ring, row: int, time: int) -> Samples:
    """The row from `time` on, valid for `reach` samples. Later rows follow at `stride`."""
    return ring.data[row * ring.stride + LANES + (time & (ring.capacity - 1)) :]


@kernel
def carry(old: Ring, new: Ring, rows: int, now: int) -> None:
    """Copy as much of the history before `now` as both can hold."""
    for row in range(rows):
        for time in range(now - min(old.capacity, new.capacity) + LANES, now, LANES):
            put(new, row, time, load(since(old, row, time), 0))


@kernel
def wrap(slot: int, slots: int) -> int:
    """`slot % slots` for a slot that is at most one turn before 0, without the time that a division takes."""
    return slot + slots * (slot < 0)

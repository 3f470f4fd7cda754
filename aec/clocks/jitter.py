"""Measures how much a stream's times jitter, whatever gaps it has.

A gap makes all later times later. So jitter is measured by how much later a time is than the earliest of those after
it, to which no gap can add.
"""

from collections import deque

import numpy as np

KEPT_TIMES = 1000
USUAL_SHARE = 0.8  # The latest fifth of the times may be those of a stall. The range is scaled up from the rest.
FEW_TIMES = 8  # The range that this many times show is doubled, and that of fewer is raised more.


class Jitter:
    def __init__(self) -> None:
        self._origins: deque[float] = deque(maxlen=KEPT_TIMES)

    def add(self, origin_s: float) -> None:
        """Take a block's time, less the length of all the sound before it."""
        self._origins.append(origin_s)

    def range_s(self) -> float:
        """From the earliest time to the latest usual one."""
        if len(origins := np.array(self._origins)) < 2:
            return 0.0
        lateness = np.sort(origins - np.minimum.accumulate(origins[::-1])[::-1])
        steps = np.sort(np.abs(np.diff(origins)))  # These show jitter also where a few times happen to rise.
        range_s = max(lateness[int(USUAL_SHARE * len(lateness))] / USUAL_SHARE, 2 * steps[(len(steps) - 1) // 2])
        return float(range_s * (1 + FEW_TIMES / len(origins)))

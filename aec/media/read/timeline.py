"""Lays decoded frames out by their timestamps, so that what follows a gap stays where it was.

Timestamps also jitter, and drift against the samples. That is no gap, and is only noted for the writer.
"""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain, pairwise
from typing import NamedTuple

from av import AudioFrame

LOOK_AHEAD_FRAMES = 8  # After a gap all of these frames are late, and under jitter only some.
GAP_FRAMES, LEAST_GAP_S = 0.75, 0.008  # A gap is at least about one lost frame, and at least this time.
BACKWARD_S = 0.2  # Timestamps that fall back this far have started again.
LATE_START_S = 0.2  # A muxer may stretch the first frame by up to this, for the track to start with the picture.
RESTART_S = 1.0  # Timestamps that fall back this far, and stay back this long, are those of another recording.
SLIP_S = 0.005  # Each change of this size in the timestamps' lag is noted for the writer.


class Silence(NamedTuple):
    seconds: float


@dataclass
class Timeline:
    """Positions are in seconds from the first sample."""

    position_s: float = 0.0
    gaps: list[tuple[float, float]] = field(default_factory=list)  # The start and the length of each.
    breaks_s: list[float] = field(default_factory=list)  # Where the timestamps cannot be true.
    # Each position at which the timestamps' lag behind the samples changed, and the new lag.
    slips: list[tuple[float, float]] = field(default_factory=lambda: [(0.0, 0.0)])

    @property
    def lag_s(self) -> float:
        """How far the timestamps have run ahead of the samples, if they have."""
        return max(self.slips[-1][1], 0.0)

    @property
    def restarts(self) -> bool:
        """Whether the timestamps fall back for good. After mere damage they return."""
        last_s = self.slips[-1][1]
        return any(
            min(before_s - lag_s, before_s - last_s, self.position_s - at_s) > RESTART_S
            for (_, before_s), (at_s, lag_s) in pairwise(self.slips)
        )

    def lay_out(self, frames: Iterable[AudioFrame], start_s: float, most_s: float) -> Iterator[AudioFrame | Silence]:
        """Append one part of a file. A timestamp is damage if it lies `most_s` past `start_s` and past the first."""
        ahead: deque[tuple[AudioFrame, float, float]] = deque()  # Each frame with its length and its lag.
        decoded_s, lag_s, first_s = 0.0, 0.0, None
        filled_s, usual_s, given = 0.0, 0.0, 0
        for frame in chain(frames, [None] * LOOK_AHEAD_FRAMES):
            if frame is not None:
                if (time_s := frame.time) is not None:
                    first_s = time_s - decoded_s if first_s is None else first_s
                    if time_s <= max(start_s, first_s) + most_s:
                        lag_s = time_s - first_s - decoded_s
                    elif not self.breaks_s:
                        self.breaks_s.append(self.position_s)
                length_s = frame.samples / frame.sample_rate
                ahead.append((frame, length_s, lag_s))
                decoded_s += length_s
            if not ahead or frame is not None and len(ahead) < LOOK_AHEAD_FRAMES:
                continue
            late_s = min(lag for _, _, lag in ahead) - filled_s
            gap_s, step_s = late_s - max(usual_s, 0.0), late_s - usual_s
            if gap_s > LEAST_GAP_S and gap_s > GAP_FRAMES * max(length for _, length, _ in ahead):
                if given > 1 or gap_s > LATE_START_S:
                    self.gaps.append((self.position_s, gap_s))
                self.position_s, filled_s, late_s = self.position_s + gap_s, filled_s + gap_s, late_s - gap_s
                yield Silence(gap_s)
            elif step_s < -BACKWARD_S:
                self.breaks_s.append(self.position_s)
            usual_s = late_s
            if not math.isclose(late_s, self.slips[-1][1], abs_tol=SLIP_S):
                self.slips.append((self.position_s, late_s))
            oldest, length_s, _ = ahead.popleft()
            self.position_s, given = self.position_s + length_s, given + 1
            yield oldest

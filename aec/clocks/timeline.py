"""Lays a stream's blocks out in a ring by their times, with silence where some are missing.

Times jitter and samples do not. So a block follows the last without a break, unless it and all those just after it are
later than the stream's jitter explains. The size of such a gap is measured on all of them together.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np

from aec.clocks.jitter import Jitter
from aec.clocks.ring import WINDOW_S, FrameRing
from aec.clocks.trim import MAX_TRIM
from aec.native import Samples

PACKET_S = 0.005  # Shorter blocks are joined, and share one time.
MEMORY_S = 10.0  # The origin is measured on this much of the stream's sound.
RECENT_S, RECENT_TIMES = 2.0, 8  # A gap is judged against the times of this much, and at least this many.
STEADY_S = 0.02  # An origin that moves by more in one window is no clock's: the stream comes faster than it plays.
LOOK_S, LOOK_PACKETS = 0.6, 4  # A gap is judged on the packets of this time after it, and on at least this many.
# A shorter gap is not believed. A block's arrival can stay late for long, as on a busy machine, with nothing lost.
LEAST_GAP_S, LEAST_ARRIVAL_GAP_S = 0.002, 0.03
LEAST_BLOCK_SHARE = 0.6  # In a reference, which leaves out silent blocks, this share of a block is believed too.
# A gap must also be this many times the jitter's range. A false one would cut the user's voice, and a missed one in the
# reference would let echo through.
JITTER_RATIO, REFERENCE_JITTER_RATIO = 1.5, 1.1
STRAY_RATIO = 3.0  # A gap that must be judged on fewer packets takes this many times as much.
KEPT_GAPS = 64


@dataclass(slots=True)
class Packet:
    blocks: list[Samples]  # Each is (n, channels).
    count: int
    time_s: float  # Of its first frame.
    is_given: bool  # The time is the caller's, and not that of the block's arrival.


class Timeline:
    """Frame n of `ring` has the time `ring.origin_s + n / rate`. Not thread-safe.

    Once silence has been laid for sound that had not come, a timeline that `is_reference` leaves that sound out, to
    keep its time. Any other keeps it.
    """

    def __init__(self, rate: int, channels: int, history_s: float, is_reference: bool = False) -> None:
        self.ring = FrameRing(rate, channels, history_s * 4 / 3)
        self.has_origin = False
        self.waiting = 0  # Frames that are yet to be laid, those of a known gap included.
        self.sound_end = 0  # The position after the last frame that was not filled in.
        self.gaps: deque[range] = deque(maxlen=KEPT_GAPS)  # The latest stretches that were filled in.
        self.jitter_s = 0.0  # The range within which nearly all its recent times fall.
        self.late_frames = 0  # How many were left out, because they came after their silence was laid.
        self._rate, self._is_reference = rate, is_reference
        self._packets: deque[Packet] = deque()
        self._silence = 0  # What is left of the gap before `_frames`.
        self._frames = np.zeros((0, channels), np.float32)  # What is left of the packet that is being laid.
        self._origins: deque[float] = deque()  # The origin by each recent packet's time,
        self._counts: deque[int] = deque()  # and how much sound had come before it.
        self._added = self._count = self._measured_at = 0
        self._jitters, self._jitter_at = (Jitter(), Jitter()), -rate  # Of the arrivals, and of the given times.
        self._are_given = False  # Those times are the caller's. Arrivals are then only a hint.
        self._last_origin_s = self._margin_s = self._earliest_origin_s = 0.0

    @property
    def oldest_time_s(self) -> float | None:
        """The time of the first block that is yet to be laid."""
        return self._packets[0].time_s if self._packets else None

    def add(self, frames: Samples, time_s: float, is_given: bool) -> None:
        """Keep (n, channels) `frames`, without a copy."""
        added, self._added, self.waiting = self._added, self._added + len(frames), self.waiting + len(frames)
        last = self._packets[-1] if self._packets else None
        if (
            last
            and last.count < PACKET_S * self._rate
            and last.is_given == is_given
            and time_s - last.time_s - last.count / self._rate < self.jitter_s + LEAST_GAP_S
        ):
            last.blocks.append(frames)
            last.count += len(frames)
        else:
            self._packets.append(Packet([frames], len(frames), time_s, is_given))
            if added >= self._jitter_at + PACKET_S * self._rate:
                self._jitter_at = added
                self._jitters[is_given].add(time_s - added / self._rate)

    def begin_at(self, origin_s: float) -> None:
        """Give frame 0 this time, in place of the first block's."""
        self.ring.origin_s = self._last_origin_s = self._earliest_origin_s = origin_s
        self.has_origin = True

    def lay(self, until: int, is_due: bool) -> bool:
        """Fill the ring up to this position, and return whether that could be done.

        It can if it `is_due`: what has not come by now is then silence.
        """
        ring = self.ring
        while (wanted := until - ring.written) > 0:
            if self._silence:
                count = min(self._silence, wanted)
                self._silence, self.waiting = self._silence - count, self.waiting - count
                self._fill(count)
            elif len(self._frames):
                frames, self._frames = self._frames[:wanted], self._frames[wanted:]
                ring.append(frames)
                self.waiting, self.sound_end = self.waiting - len(frames), ring.written
            elif not (self._packets and self._take_packet(wanted, is_due)):
                if not is_due:
                    return False
                self._fill(wanted)
        return True

    def _fill(self, count: int) -> None:
        end = self.ring.written
        start = self.gaps.pop().start if self.gaps and self.gaps[-1].stop == end else end
        self.ring.append(np.zeros((count, self.ring.channels), np.float32))
        self.gaps.append(range(start, end + count))

    def _take_packet(self, wanted: int, is_due: bool) -> bool:
        """Start to lay the next packet, unless its place is still open."""
        if (gap := self._gap(wanted, is_due)) is None:
            return False
        packet, late = self._packets.popleft(), max(-gap, 0)
        late = min(late, packet.count) if self._is_reference and late > self._margin_s * self._rate else 0
        self._silence, self._frames = max(gap, 0), np.concatenate(packet.blocks)[late:]
        self.waiting += self._silence - late
        self.late_frames += late * (self.ring.written > 0)  # Sound from before frame 0 is not late.
        if late < packet.count:
            self._note_time(packet, packet.time_s - (self.ring.written + self._silence - late) / self._rate)
        return True

    def _gap(self, wanted: int, is_due: bool) -> int | None:
        """The frames of silence before the next packet. Negative if its place has passed, and None if that is open."""
        is_running = self.ring.written == self.sound_end > 0
        origins, is_given, is_whole = self._look_ahead(is_running)
        if not origins:
            return 0
        if not (is_whole or is_due):
            return None
        self._measure_jitter(is_given, self._packets[0].count)
        floors = np.minimum.accumulate(origins[::-1])[::-1]  # They rise at the next gap.
        if is_running and floors[0] <= self._earliest_origin_s + self._margin_s * (1 if is_whole else STRAY_RATIO):
            return 0
        origin_s = _usual(np.array(origins)[floors <= floors[0] + self._margin_s], is_given)
        if not self.has_origin:
            self.begin_at(origin_s)
        gap = round((origin_s - self.ring.origin_s) * self._rate)
        return gap if is_whole or gap < wanted else None

    def _look_ahead(self, is_running: bool) -> tuple[list[float], bool, bool]:
        """The origins by the next packets' times, whether those are given, and whether enough packets have come.

        There are none if the stream `is_running` and one of the packets is on time.
        """
        first, position = self._packets[0], self.ring.written
        origins: tuple[list[float], list[float]] = [], []
        is_whole = False
        for number, packet in enumerate(self._packets):
            # The look is counted in time, so that it takes in the whole of a backlog that comes at once.
            if self._origins and (is_whole := packet.time_s - first.time_s >= LOOK_S and number >= LOOK_PACKETS):
                break
            origin_s = packet.time_s - position / self._rate
            counts = packet.is_given or not self._are_given or packet is first
            if is_running and counts and origin_s <= self._earliest_origin_s + self._margin_s:
                return [], packet.is_given, True
            origins[packet.is_given].append(origin_s)
            position += packet.count
            # A stream that has yet to begin has no backlog, but may come faster than it plays.
            if not self._origins and (is_whole := position - self.ring.written >= LOOK_S * self._rate):
                break
        return origins[1] or origins[0], bool(origins[1]), is_whole

    def _note_time(self, packet: Packet, origin_s: float) -> None:
        if packet.is_given and not self._are_given:
            self._are_given = True
            self._origins.clear()
            self._counts.clear()
        count, self._count = self._count, self._count + packet.count
        is_new = not self._counts or count >= self._counts[-1] + PACKET_S * self._rate
        if packet.is_given == self._are_given and is_new:
            self._origins.append(origin_s)
            self._counts.append(count)
            while self._counts[0] < count - MEMORY_S * self._rate:
                self._origins.popleft()
                self._counts.popleft()
            if len(self._origins) == 1 or count >= self._measured_at + WINDOW_S * self._rate:
                self._measured_at = count
                self._measure_origin()
                self._measure_jitter(self._are_given, packet.count)

    def _measure_jitter(self, are_given: bool, block: int) -> None:
        self.jitter_s = self._jitters[are_given].range_s()
        least_s = LEAST_GAP_S if are_given else LEAST_ARRIVAL_GAP_S
        if self._is_reference:
            least_s = min(least_s, max(LEAST_BLOCK_SHARE * block / self._rate, LEAST_GAP_S))
        self._margin_s = least_s + self.jitter_s * (REFERENCE_JITTER_RATIO if self._is_reference else JITTER_RATIO)

    def _measure_origin(self) -> None:
        origins, ages_s = np.array(self._origins), (self._counts[-1] - np.array(self._counts)) / self._rate
        count = max(int(np.sum(ages_s < RECENT_S)), RECENT_TIMES)
        # Each is moved on by the most that a clock can have drifted since.
        self._earliest_origin_s = float((origins + MAX_TRIM * ages_s)[-count:].min())
        origin_s = _usual(origins, self._are_given)
        if abs(origin_s - self._last_origin_s) < STEADY_S and len(origins) > 1:
            self.ring.origin_s = origin_s
        self._last_origin_s = origin_s


def _usual(origins: np.ndarray, are_given: bool) -> float:
    """A given time may be early or late. A block arrives late but never early, so there the earliest counts."""
    return float(np.median(origins) if are_given else origins.min())

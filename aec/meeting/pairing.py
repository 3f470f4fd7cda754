"""Lines the reference up with the microphone by their times, and hands both out in steps.

The reference is read twice. The engine's copy changes its ratio only as slowly as the filter can follow, and may be
some tens of milliseconds out of step. The copy that the caller gets catches up within seconds.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from aec.clocks.reader import Reader
from aec.clocks.ring import WINDOW_S
from aec.clocks.timeline import Timeline
from aec.clocks.trim import DEAD_BAND_S, DriftTrim, drain_trim
from aec.meeting.echo_timing import EchoTiming
from aec.native import Samples

STEP_S = 0.025
HISTORY_S = 10.0  # The longest look ahead, and the longest delay and echo path behind.
PRE_ROLL_S = 0.5  # The engine gets this much of the reference from before the microphone began, for its first echo.
LONGEST_BLOCK_FRAMES = 8192  # A block of the reference is waited for as if it were at least this long,
LATE_REF_S = 0.6  # and then for this long: 250 ms after an echo that itself takes 350 ms.
STALL_S = 0.6  # One that stops in mid-sound has probably stalled, and gets this much more.
LONGEST_WAIT_S = 5.0  # The wait grows up to this, for a reference that turns out to be later.
SOUND_AMPLITUDE = 0.003  # -50 dBFS.
ENGINE_DEAD_BAND_S = 0.01  # Jitter alone does not change the ratio of the engine's copy.
JUMP_S, JUMP_WINDOWS = 0.1, 8  # A reference that stays this far out of step for this many windows jumps back into it.


class Step(NamedTuple):
    position: int  # Of `mic`, in the microphone's samples. It is negative during the pre-roll.
    mic: Samples
    ref: Samples
    them: Samples  # The reference in mono, as late as the engine's output.


class Pairing:
    """Add blocks to `mic` and `ref`. `advance` lays them out, and `next_step` follows at any distance.

    One thread calls those two. Adding must not overlap with `advance`.
    """

    def __init__(self, mic_rate: int, ref_rate: int, channels: int, latency: int) -> None:
        self.mic, self.ref = (
            Timeline(mic_rate, 1, HISTORY_S),
            Timeline(ref_rate, channels, HISTORY_S, is_reference=True),
        )
        self.reader, self._them = Reader(self.ref.ring, mic_rate), Reader(self.ref.ring, mic_rate)
        self.position = -round(PRE_ROLL_S * mic_rate)  # Of the next step, in the microphone's samples.
        self.front = self.position  # Both streams are laid out up to here.
        self.newest_ref = self.ref.ring.between(0, 0)  # What the last `advance` added to the reference's ring.
        self.block_s = {self.mic: 0.0, self.ref: 0.0}  # The length of each one's last block.
        self.lead_s = 0.0  # The engine's reference is kept this far ahead of its times.
        self.jumps = 0  # How often the reference has jumped back into step.
        self._rate, self._latency, self._size = mic_rate, latency, round(STEP_S * mic_rate)
        self._them.position = -latency * self.reader.step
        self._trim, self._synced_at, self._ref_front = DriftTrim(self.reader, ENGINE_DEAD_BAND_S), 0, 0
        self._errors: deque[float] = deque(maxlen=JUMP_WINDOWS)
        self._echo = EchoTiming()

    @property
    def skew_s(self) -> float:
        """How far the engine's reference is ahead of the microphone, by their times."""
        return self._ahead_s(self.reader, self.position)

    @property
    def ref_sounds(self) -> bool:
        """Whether the reference has sound at the front."""
        return bool(np.abs(self.newest_ref).max(initial=0) > SOUND_AMPLITUDE)

    def advance(self, is_last: bool) -> bool:
        """Move the front by a step, unless more must come first. If it `is_last`, both streams go on as silence."""
        front, ring = self.front + self._size, self.ref.ring
        if not (self.mic.lay(max(front, 1), is_last) and self._lay_ref(front, is_last)):
            return False
        self.front, self.newest_ref, self._ref_front = front, ring.between(self._ref_front, ring.written), ring.written
        return True

    def has_step(self, lookahead_s: float) -> bool:
        """Whether the next step is laid out, and this much after it."""
        is_laid = self._ref_end(self.position + self._size) <= self.ref.ring.written
        return is_laid and self.front >= self.position + self._size + lookahead_s * self._rate

    def next_step(self) -> Step:
        start, self.position = self.position, self.position + self._size
        ref, them = self.reader.read(self._size), self._them.read(self._size)
        if self.position >= self._synced_at + WINDOW_S * self._rate:
            self._synced_at = self.position
            self._sync()
        mono = them[:, 0] if them.shape[1] == 1 else them.mean(axis=1)
        return Step(start, self.mic.ring.between(start, self.position)[:, 0], ref, mono)

    def move_reference(self, seconds: float) -> float:
        """Give the engine its reference this much sooner from now on. Return the time as rounded to whole frames."""
        frames = round(seconds * self.ref.ring.rate)
        self.reader.position += frames
        return frames / self.ref.ring.rate

    def follow_echo(self, engine_delay_s: float) -> None:
        """Note the delay at which the engine has just found the echo."""
        self._echo.add(self.position / self._rate, engine_delay_s - self.skew_s)
        self._steer_them()

    def _lay_ref(self, front: int, is_last: bool) -> bool:
        ref, rate = self.ref, self.ref.ring.rate
        if not ref.has_origin:
            ref.begin_at(self.mic.ring.origin_s + self.position / self._rate)
        block_s = max(LONGEST_BLOCK_FRAMES / rate, *self.block_s.values())
        wait_s = block_s + min(LATE_REF_S + ref.late_frames / rate, LONGEST_WAIT_S)
        waited_s = (self.mic.ring.written + self.mic.waiting - front) / self._rate
        is_due = is_last or (waited_s > wait_s and waited_s > wait_s + STALL_S * self.ref_sounds)
        return ref.lay(self._ref_end(front), is_due)

    def _ref_end(self, position: int) -> int:
        """How many frames of the reference are needed up to this position of the microphone."""
        return max(self.reader.end_of(position - self.position), self._them.end_of(position - self.position))

    def _ahead_s(self, reader: Reader, position: int) -> float:
        ref, mic = self.ref.ring, self.mic.ring
        return ref.origin_s - mic.origin_s + reader.position / ref.rate - position / mic.rate

    def _sync(self) -> None:
        error_s, drift_s = self._them_error_s(), self._echo.drift_s
        self._errors.append(error_s)
        if len(self._errors) == JUMP_WINDOWS and (min(self._errors) > JUMP_S or max(self._errors) < -JUMP_S):
            self._jump(error_s)
            return
        offset_s = self.ref.ring.origin_s - self.mic.ring.origin_s + drift_s
        self._trim.update(self.position / self._rate, offset_s, self.skew_s + drift_s - self.lead_s)
        self._steer_them()

    def _them_error_s(self) -> float:
        return self._ahead_s(self._them, self.position - self._latency) + self._echo.error_s(self.position / self._rate)

    def _steer_them(self) -> None:
        """In digital silence it can jump into step, and nothing is lost."""
        them, error_s = self._them, self._them_error_s()
        frames, at = round(error_s * them.ring.rate), round(them.position)
        reach = abs(frames) + them.half
        if (
            DEAD_BAND_S < abs(error_s) < JUMP_S
            and at + reach < them.ring.written
            and not them.ring.between(at - reach, at + reach).any()
        ):
            them.position, error_s = at - frames, 0.0
        them.trim = self.reader.trim + drain_trim(-error_s, DEAD_BAND_S)

    def _jump(self, error_s: float) -> None:
        """By a second at most, which the ring is sure to hold. The next jump makes up any rest."""
        self._them.position += self.move_reference(-min(max(error_s, -1.0), 1.0)) * self.ref.ring.rate
        self._errors.clear()
        self.jumps += 1

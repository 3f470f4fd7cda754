"""Keeps the rings level although every device has its own clock. Call `update` several times a second."""

import statistics
from collections import deque

from aec.clocks.trim import DEAD_BAND_S, DriftTrim, drain_trim
from aec.live.realtime.callbacks import Playback
from aec.live.realtime.processor import Processor

JITTER_S = 0.003  # A reference that is out of step by over a block plus this has lost samples.
JUMP_WINDOWS = 3  # It must stay out of step for this many windows.
STEADY_S = 0.004  # Those windows must agree to within this.

SPARE_WINDOWS = 120  # An output keeps enough in reserve for the worst moment of the last 30 s.
RECENT_WINDOWS = 12  # It makes up a shortage after 3 s.
SKIP_S = 0.015  # An excess this large is what a stall left, and is dropped.
SKIP_WINDOWS = 2  # It must last this many windows. The output then drops it in the next pause.


class RefSync:
    """Keeps the reference in step with the microphone.

    Drift is followed by resampling, and a dropout is made up with one jump.

    A sound server's chunks may drift against the blocks. Every callback is then late by up to a block for seconds on
    end, although nothing is lost. So a loss of under a block is left to the engine.
    """

    def __init__(self, processor: Processor, block_s: float) -> None:
        self._processor, self._window, self._jump_s = processor, 0, block_s + JITTER_S
        processor.lost_s = self._jump_s
        self._errors: deque[float] = deque(maxlen=JUMP_WINDOWS)
        self._trim = DriftTrim(processor.ref)

    def hold(self, hold_s: float) -> None:
        """Jump, so that the microphone waits this long for the reference."""
        self._processor.hold_s = hold_s
        self._processor.alignments_asked += 1
        self._errors.clear()

    def update(self) -> None:
        p = self._processor
        mic, ref = p.mic.ring, p.ref.ring
        if ref.windows == self._window or min(mic.windows, ref.windows) < 2 or p.alignments != p.alignments_asked:
            return
        self._window = ref.windows
        error_s = p.skew_s - p.hold_s
        self._errors.append(error_s)
        least_s, most_s = min(self._errors), max(self._errors)
        lasting = len(self._errors) == JUMP_WINDOWS and (least_s > self._jump_s or most_s < -self._jump_s)
        if lasting:
            if most_s - least_s > STEADY_S:
                return  # A backlog is still being delivered.
            self.hold(p.hold_s)
            return
        self._trim.update(mic.written / mic.rate, ref.origin_s - mic.origin_s, error_s)


class OutputSync:
    """Keeps an output's backlog at its margin, so that latency never builds up.

    The worst moments may use up `cushion_s` of the margin. Only jitter beyond that adds to the latency.
    """

    def __init__(self, playback: Playback, cushion_s: float = 0.0) -> None:
        self._playback, self._window, self._cushion_s = playback, 0, cushion_s
        self._excess_s: deque[float] = deque(maxlen=SPARE_WINDOWS)

    def update(self) -> None:
        playback = self._playback
        if playback.played.windows == self._window:
            return
        self._window = playback.played.windows
        # Running dry refills the margin by itself.
        self._excess_s.append((playback.spare - playback.margin) / playback.port.rate if playback.spare >= 0 else 0.0)
        recent = list(self._excess_s)[-RECENT_WINDOWS:]
        latest_s = min(recent[-SKIP_WINDOWS:])
        if len(self._excess_s) >= SKIP_WINDOWS and latest_s > SKIP_S:
            playback.skip = round(latest_s * playback.port.rate)
            self._excess_s.clear()
        elif len(self._excess_s) < RECENT_WINDOWS:
            playback.reader.trim = 0.0
        else:
            recent_s = min(statistics.median(recent), min(recent) + self._cushion_s)
            excess_s = min(recent_s, max(min(self._excess_s) + self._cushion_s, 0))
            playback.reader.trim = drain_trim(excess_s, DEAD_BAND_S / 2)

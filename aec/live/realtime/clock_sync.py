"""Keeps the rings level although every device has its own clock. Call `update` several times a second."""

import statistics
from collections import deque

from aec.live.realtime.callbacks import Playback
from aec.live.realtime.processor import Processor
from aec.live.realtime.ring import WINDOW_S

JITTER_S = 0.003  # A reference that is out of step by over a block plus this has lost samples.
JUMP_WINDOWS = 3  # It must stay out of step for this many windows.
STEADY_S = 0.004  # Those windows must agree to within this.
DEAD_BAND_S = 0.002  # Closer than this, the resampling ratio is left alone.
BASELINE_WINDOWS = 40  # Each slope is measured over about 10 s.
MEDIAN_SLOPES = 480  # The drift is the median of about 2 minutes of slopes.
RETURN_S = 600.0  # The time constant of the pull back into step.
SMOOTHING_S = 20.0  # The time constant of the resampling ratio.
MAX_TRIM_CHANGE_PER_S = 4e-6  # The ratio's fastest change, which the engine's drift tracker can still follow.
MAX_TRIM = 1e-3  # More than any working clock drifts, and under 2 cents of pitch.

SPARE_WINDOWS = 120  # An output keeps enough in reserve for the worst moment of the last 30 s.
RECENT_WINDOWS = 12  # It makes up a shortage after 3 s.
DRAIN_S = 5.0  # The time constant with which an output resamples toward its margin.
MAX_DRAIN_TRIM = 3e-3  # That resampling changes the pitch by at most 5 cents.
SKIP_S = 0.015  # An excess this large is what a stall left, and is dropped.
SKIP_WINDOWS = 2  # It must last this many windows. The output then drops it in the next pause.


def _clamp(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)


class RefSync:
    """Keeps the reference in step with the microphone.

    Any change of the resampling ratio moves the echo path. So the ratio changes rarely and smoothly, and a dropout is
    made up with one jump.

    A sound server's chunks may drift against the blocks. Every callback is then late by up to a block for seconds on
    end, although nothing is lost. So a loss of under a block is left to the engine.
    """

    def __init__(self, processor: Processor, block_s: float) -> None:
        self._processor, self._window, self._jump_s = processor, 0, block_s + JITTER_S
        processor.lost_s = self._jump_s
        self._errors: deque[float] = deque(maxlen=JUMP_WINDOWS)
        self._offsets: deque[tuple[float, float]] = deque(maxlen=BASELINE_WINDOWS)
        self._slopes: deque[float] = deque(maxlen=MEDIAN_SLOPES)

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
        self._measure(mic.written / mic.rate, ref.origin_s - mic.origin_s)
        if abs(error_s) > DEAD_BAND_S and len(self._slopes) >= BASELINE_WINDOWS:
            wanted = _clamp(-statistics.median(self._slopes) - error_s / RETURN_S, MAX_TRIM)
            p.ref.trim += WINDOW_S * _clamp((wanted - p.ref.trim) / SMOOTHING_S, MAX_TRIM_CHANGE_PER_S)

    def _measure(self, time_s: float, offset_s: float) -> None:
        if self._offsets and abs(offset_s - self._offsets[-1][1]) > DEAD_BAND_S:
            self._offsets.clear()  # No clock drifts that fast.
        self._offsets.append((time_s, offset_s))
        then_s, old_offset_s = self._offsets[0]
        if len(self._offsets) == BASELINE_WINDOWS and time_s > then_s:
            self._slopes.append((offset_s - old_offset_s) / (time_s - then_s))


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
            playback.reader.trim = _clamp((excess_s - _clamp(excess_s, DEAD_BAND_S / 2)) / DRAIN_S, MAX_DRAIN_TRIM)

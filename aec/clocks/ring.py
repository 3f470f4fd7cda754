"""A lock-free ring of frames with one writer and any number of readers.

Frames are numbered from the start of the stream. The writer never waits: it overwrites the oldest
frames, and each reader keeps its own position.
"""

import math
from collections.abc import Callable

import numpy as np

from aec.native import Samples, State, entry, kernel
from aec.native.kernels import c_function
from aec.native.processor import fence

WINDOW_S = 0.25  # Arrivals are timed over windows this long, which hold at least one callback that was not delayed.
WARM_UP_S = 0.04  # A new stream makes a server change its cycle, which may lose samples. This much is not timed.
FIRST_WINDOW_S = 0.08  # Shorter, because the microphone is not passed on until it ends.
STALL_S = 0.1  # After a pause this long, samples may have been lost, and the stream is timed afresh.
AFTER_STALL_S = 0.15  # The first window after a stall. By its end any backlog has come.


class FrameRing(State):
    data: Samples
    rate: int
    channels: int
    capacity: int
    history: int  # How far back it is safe to read while the writer goes on.
    written: int
    consumed: int  # How far playback has come, for a writer that must not run ahead.
    origin_s: float  # Frame n arrives at origin_s + n / rate. Drift moves this slowly, and a dropout at once.
    windows: int
    window_end_s: float
    earliest_s: float
    last_s: float
    is_timed: bool  # A window has ended since the start and since the last stall.

    def __init__(self, rate: int, channels: int, seconds: float = 2.0) -> None:
        self.rate, self.channels = rate, channels
        self.capacity = 1 << math.ceil(math.log2(rate * seconds))
        self.history = self.capacity * 3 // 4
        self.data = np.zeros(self.capacity * channels, np.float32)

    def append(self, frames: Samples) -> None:
        """Write (n, channels) frames from Python."""
        positions = np.arange(self.written, self.written + len(frames)) % self.capacity
        self.data.reshape(-1, self.channels)[positions] = frames
        python_fence()()
        self.written += len(frames)

    def since(self, position: int) -> tuple[Samples, int]:
        """Copy the frames from `position` on, or those that are left of them, and return the next position."""
        end = self.written
        python_fence()()
        return self.between(max(position, end - self.history), end), end

    def between(self, start: int, end: int) -> Samples:
        """Copy these frames, which the ring must still hold."""
        return self.data.reshape(-1, self.channels)[np.arange(start, end) % self.capacity]


@entry
def _fence() -> None:
    fence()


def python_fence() -> Callable[[], None]:
    """`fence` for Python. It keeps the GIL, which a busy interpreter is slow to give back."""
    return c_function(_fence, keep_gil=True)


@kernel
def slot(ring: FrameRing, frame: int) -> int:
    """Where a frame starts in `data`."""
    return (frame & (ring.capacity - 1)) * ring.channels


@kernel
def publish(ring: FrameRing, count: int) -> None:
    fence()
    ring.written += count


@kernel
def published(ring: FrameRing) -> int:
    end = ring.written
    fence()
    return end


@kernel
def peak(ring: FrameRing, start: int, end: int) -> float:
    """The largest amplitude in those of these frames that the ring holds."""
    written, loudest = published(ring), 0.0
    for frame in range(max(start, written - ring.history, 0), min(end, written)):
        for channel in range(ring.channels):
            loudest = max(loudest, abs(ring.data[slot(ring, frame) + channel]))
    return loudest


@kernel
def push(ring: FrameRing, samples: Samples, channels: int) -> None:
    """Write interleaved samples. Spare channels are dropped, and the last stands in for missing ones."""
    count = samples.size // channels
    for n in range(count):
        start = slot(ring, ring.written + n)
        for channel in range(ring.channels):
            sample = samples[n * channels + min(channel, channels - 1)]
            ring.data[start + channel] = sample if abs(sample) < np.inf else 0.0
    publish(ring, count)


@kernel
def push_mixed(ring: FrameRing, samples: Samples, channels: int) -> None:
    """Write interleaved samples that have at least the ring's channels. They are dealt out in turn, and averaged."""
    count = samples.size // channels
    for n in range(count):
        start = slot(ring, ring.written + n)
        for channel in range(ring.channels):
            total, parts = 0.0, 0
            for source in range(channel, channels, ring.channels):
                total, parts = total + samples[n * channels + source], parts + 1
            ring.data[start + channel] = total / parts if abs(total) < np.inf else 0.0
    publish(ring, count)


@kernel
def stamp(ring: FrameRing, time_s: float) -> None:
    """Note when the newest frame arrived. A callback can be late but never early, so the earliest counts."""
    if ring.written <= WARM_UP_S * ring.rate:
        return
    origin_s = time_s - ring.written / ring.rate
    if ring.window_end_s == 0:
        ring.earliest_s, ring.window_end_s = origin_s, time_s + FIRST_WINDOW_S
    elif time_s - ring.last_s > STALL_S:
        ring.earliest_s, ring.window_end_s, ring.is_timed = origin_s, time_s + AFTER_STALL_S, False
    ring.earliest_s, ring.last_s = min(ring.earliest_s, origin_s), time_s
    if time_s >= ring.window_end_s:
        ring.origin_s = ring.earliest_s
        ring.earliest_s, ring.window_end_s = np.inf, time_s + WINDOW_S
        fence()
        ring.windows, ring.is_timed = ring.windows + 1, True

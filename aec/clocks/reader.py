"""Reads a ring at another rate, which may be trimmed while it runs."""

import math

import numpy as np

from aec.clocks.ring import FrameRing, published, slot
from aec.dsp.common.resampling import kaiser_window, windowed_sinc
from aec.native import Samples, State, entry, kernel

HALF_WIDTH = 16  # Samples of the lower rate on each side of the read point.
PHASES = 256  # Between these the kernel is interpolated, with an error under -90 dB.
KAISER_BETA = 8.0  # Images and aliases about 80 dB down.
PASSBAND = 0.92  # Where the two rates differ, this share of the lower Nyquist frequency is passed.


class Reader(State):
    ring: FrameRing
    position: float  # In the ring's frames.
    step: float  # The ring's frames for each frame read, if both clocks were exact.
    trim: float  # The share by which to read faster than that. Any thread may set it.
    half: int
    sinc: Samples

    def __init__(self, ring: FrameRing, rate: int) -> None:
        self.ring, self.step, self.position = ring, ring.rate / rate, ring.consumed
        self.half = math.ceil(HALF_WIDTH * max(self.step, 1))
        cutoff = 1 if ring.rate == rate else PASSBAND / max(self.step, 1)
        distance = np.arange(-self.half * PHASES, self.half * PHASES + 1) / PHASES
        self.sinc = windowed_sinc(distance, self.half, cutoff, kaiser_window(KAISER_BETA)).astype(np.float32)

    def read(self, count: int) -> Samples:
        """`pull` for Python. Returns (count, channels)."""
        frames = np.empty((count, self.ring.channels), np.float32)
        pull(self, frames, count)
        return frames

    def end_of(self, count: int) -> int:
        """How many frames the ring must have been given before `count` more can be read."""
        return math.ceil(self.position + count * self.step * (1 + self.trim)) + self.half + 1


@kernel
def available(reader: Reader) -> int:
    """How many frames can be read now. Negative when the reader is ahead of the writer."""
    return int((published(reader.ring) - reader.half - reader.position) / (reader.step * (1 + reader.trim)))


@entry
def pull(reader: Reader, out: Samples, count: int) -> None:
    """Read `count` interleaved frames. Those that the ring does not hold are silence."""
    ring = reader.ring
    end, step = published(ring), reader.step * (1 + reader.trim)
    oldest = max(end - ring.history, 0)
    for n in range(count):
        whole = math.floor(reader.position)
        fraction = reader.position - whole
        for channel in range(ring.channels):
            sample = 0.0
            if oldest <= whole < end - reader.half:
                if fraction == 0 and reader.step == 1:
                    sample = ring.data[slot(ring, whole) + channel]
                else:
                    sample = _interpolate(reader, whole, fraction, channel)
            out[n * ring.channels + channel] = sample
        reader.position += step


@kernel
def _interpolate(reader: Reader, whole: int, fraction: float, channel: int) -> float:
    phase = min(int(fraction * PHASES), PHASES - 1)
    before = after = np.float32(0)
    for tap in range(2 * reader.half):
        sample = reader.ring.data[slot(reader.ring, whole + reader.half - tap) + channel]
        before += sample * reader.sinc[tap * PHASES + phase]
        after += sample * reader.sinc[tap * PHASES + phase + 1]
    return float(before + (fraction * PHASES - phase) * (after - before))


@kernel
def arrival_s(reader: Reader) -> float:
    """When the next frame to be read arrived, or will."""
    return reader.ring.origin_s + reader.position / reader.ring.rate

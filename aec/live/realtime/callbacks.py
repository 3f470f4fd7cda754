"""The three callbacks, in PortAudio's form: the microphone's, another input's, and an output's."""

from collections.abc import Callable

import numpy as np

from aec.clocks.reader import Reader, available, pull
from aec.clocks.ring import FrameRing, peak, published, push, push_mixed, stamp
from aec.dsp.common.vectors import fill
from aec.live.realtime.processor import CHUNK, Processor, process, take_over
from aec.live.realtime.system import Clock, now_s
from aec.native import Samples, State, UInt32, entry, kernel, span_at
from aec.native.kernels import code_address
from aec.native.processor import fence

STALE_S = 0.4  # Live audio that has waited this long is dropped, all of it: it may be from an earlier call.
PAUSE_AMPLITUDE = 0.01  # A stretch whose peaks stay under -40 dBFS can be cut without losing a word.
PAUSE_TIMEOUT_S = 5.0  # People pause sooner than this. Music and a loud room do not.
SETTLING_S = 0.5  # Sound servers lose samples while a stream starts. That is not counted as a dropout.
_XRUN_FLAGS = 0b1111  # PortAudio's underflows and overflows.
_CONTINUE = 0

_processor_at = Processor.at


class Port(State):
    """One stream's format and counters."""

    clock: Clock
    rate: int
    channels: int
    block: int  # The frames that a callback usually gets.
    frames: int
    xruns: int
    busy_s: float
    slowest: float  # The longest callback, as a share of its block's duration.

    def __init__(self, rate: int, channels: int, block_s: float) -> None:
        self.clock, self.rate, self.channels, self.block = Clock(), rate, channels, round(block_s * rate)


class Capture(State):
    port: Port
    ring: FrameRing
    mixes: bool  # The port's spare channels are mixed in, not dropped.

    def __init__(self, port: Port, channels: int, mixes: bool = False) -> None:
        self.port, self.ring = port, FrameRing(port.rate, channels)
        self.mixes = mixes and port.channels > channels


class Microphone(State):
    capture: Capture
    processor: int  # The address of the processor that runs.
    wanted: int  # That of the one that should. Python sets it, and keeps both alive while they differ.
    last_s: float

    def __init__(self, capture: Capture, processor: Processor) -> None:
        self.capture = capture
        self.processor = self.wanted = processor.address


class Playback(State):
    port: Port
    reader: Reader
    played: FrameRing  # What the device was given, gaps and all: a reference on the loudspeaker's own clock.
    is_live: bool  # The source is another device, not a file.
    paused: bool
    flowing: bool
    margin: int  # Frames to keep in reserve against a late writer: those asked for, or a whole callback's.
    least_margin: int
    spare: int  # The fewest frames that were left in reserve during the last window.
    least: int
    skip: int  # Python sets this to drop that many frames.
    skip_wait_s: float  # How long that has waited for a pause.
    gaps: int
    block: Samples

    def __init__(self, port: Port, source: FrameRing, margin_s: float, is_live: bool) -> None:
        self.port, self.reader, self.is_live = port, Reader(source, port.rate), is_live
        self.played, self.margin = FrameRing(port.rate, source.channels), round(margin_s * port.rate)
        self.least_margin = self.margin
        self.block = np.zeros(CHUNK * source.channels, np.float32)


def code_for(state: Capture | Microphone | Playback) -> int:
    """The address of the callback that takes `state.address` as its user data."""
    functions: dict[type, Callable[..., int]] = {Capture: _capture, Microphone: _microphone, Playback: _playback}
    return code_address(functions[type(state)])


# PortAudio gives `frames` and `flags` as C's `unsigned long`, which has only 32 bits on Windows.


@entry
def _capture(source: int, target: int, frames: UInt32, time: int, flags: UInt32, capture: Capture) -> int:
    capture_block(capture, source, frames, flags)
    return _CONTINUE


@entry
def _microphone(source: int, target: int, frames: UInt32, time: int, flags: UInt32, microphone: Microphone) -> int:
    start_s = _take(microphone.capture, source, frames)
    port, wanted = microphone.capture.port, microphone.wanted
    if wanted != microphone.processor:
        fence()
        take_over(_processor_at(microphone.processor), _processor_at(wanted))
        fence()
        microphone.processor = wanted
    process(_processor_at(wanted), frames, min(start_s - microphone.last_s, 2 * port.block / port.rate))
    microphone.last_s = start_s
    _account(port, start_s, frames, flags)
    return _CONTINUE


@entry
def _playback(source: int, target: int, frames: UInt32, time: int, flags: UInt32, playback: Playback) -> int:
    port, windows = playback.port, playback.played.windows
    start_s = now_s(port.clock)
    out = span_at(target, frames * port.channels)
    fill(out, 0.0)
    _give(playback, out, _playable(playback, frames))
    push(playback.played, out, port.channels)
    stamp(playback.played, start_s)
    if playback.played.windows != windows:
        playback.spare, playback.least = playback.least, playback.played.capacity
    _account(port, start_s, frames, flags)
    return _CONTINUE


@kernel
def capture_block(capture: Capture, source: int, frames: int, flags: int) -> None:
    """Take the interleaved samples at the address `source`."""
    _account(capture.port, _take(capture, source, frames), frames, flags)


@kernel
def _take(capture: Capture, source: int, frames: int) -> float:
    start_s = now_s(capture.port.clock)
    samples = span_at(source, frames * capture.port.channels)
    if capture.mixes:
        push_mixed(capture.ring, samples, capture.port.channels)
    else:
        push(capture.ring, samples, capture.port.channels)
    stamp(capture.ring, start_s)
    return start_s


@kernel
def _playable(playback: Playback, frames: int) -> int:
    """How many frames to play. After running dry, wait until the margin is back."""
    if playback.paused:
        return 0
    reader = playback.reader
    if playback.is_live:
        playback.margin = max(playback.least_margin, frames)
    spare = available(reader) - frames
    if playback.is_live and spare > STALE_S * playback.port.rate:
        reader.position, playback.flowing = published(reader.ring), False
        return 0
    if playback.skip > 0:
        spare -= _skip_in_a_pause(playback, min(playback.skip, max(spare - playback.margin, 0)), frames)
    playback.least = min(playback.least, spare)
    if playback.flowing and spare < 0:
        playback.flowing = False
        if playback.is_live and playback.port.frames > SETTLING_S * playback.port.rate:
            playback.gaps += 1
        return max(frames + spare, 0)
    playback.flowing = playback.flowing or spare >= playback.margin
    return frames if playback.flowing else 0


@kernel
def _skip_in_a_pause(playback: Playback, skip: int, frames: int) -> int:
    """Drop the next `skip` frames if they hold no voice, or no pause has come for long. Return how many were."""
    reader, start = playback.reader, int(playback.reader.position)
    length = int(skip * reader.step)
    playback.skip_wait_s += frames / playback.port.rate
    if playback.skip_wait_s < PAUSE_TIMEOUT_S and peak(reader.ring, start, start + length) > PAUSE_AMPLITUDE:
        return 0
    reader.position += length
    playback.skip, playback.skip_wait_s = 0, 0.0
    return skip


@kernel
def _give(playback: Playback, out: Samples, count: int) -> None:
    ring, channels = playback.reader.ring, playback.port.channels
    for start in range(0, count, CHUNK):
        size = min(count - start, CHUNK)
        pull(playback.reader, playback.block, size)
        for n in range(size):
            for channel in range(channels):
                sample = playback.block[n * ring.channels + min(channel, ring.channels - 1)]
                out[(start + n) * channels + channel] = min(max(sample, -1.0), 1.0)
    ring.consumed = int(playback.reader.position)


@kernel
def _account(port: Port, start_s: float, frames: int, flags: int) -> None:
    if flags & _XRUN_FLAGS and port.frames > SETTLING_S * port.rate:
        port.xruns += 1
    spent_s = now_s(port.clock) - start_s
    port.frames += frames
    port.busy_s += spent_s
    port.slowest = max(port.slowest, spent_s * port.rate / max(frames, port.block))

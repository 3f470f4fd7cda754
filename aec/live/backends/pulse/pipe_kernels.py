"""The thread that copies the cleaned microphone into PulseAudio's pipe. `pipe_source.py` starts it.

The pipe has no clock, so the sound goes out on the microphone's, with nothing held back and nothing resampled.
"""

import ctypes

import numpy as np

from aec.clocks.ring import FrameRing, published, slot
from aec.live.backends.pulse.stream_kernels import SAMPLE_BYTES
from aec.live.realtime.c_libraries import address_of
from aec.live.realtime.system import Clock, now_s
from aec.native import Samples, State, entry, kernel
from aec.native.processor import call_address, fence

PIPE_BYTES = 4096  # The least that a pipe can hold: 21 ms at 48 kHz. A write of up to this is never split.
# If the pipe stays full for this long, no app is recording. It is then emptied, so that no app gets old sound.
UNREAD_S = 0.03
NO_INPUT_S = 0.3  # When nothing has come for this long, there is no microphone, and apps get silence.


class PipeWriter(State):
    ring: FrameRing
    position: int
    clock: Clock
    pipe: int  # Its descriptor, which never blocks.
    read: int  # The addresses of libc's read, write and usleep.
    write: int
    sleep: int
    poll_s: float
    stopping: bool
    full_s: float  # These two count polls, not time, so that a stall of the machine sets off neither.
    empty_s: float
    block: Samples
    block_address: int

    def __init__(self, ring: FrameRing, pipe: int, poll_s: float) -> None:
        self.ring, self.clock, self.pipe, self.poll_s = ring, Clock(), pipe, poll_s
        libc = ctypes.CDLL(None)
        self.read, self.write, self.sleep = map(address_of, (libc.read, libc.write, libc.usleep))
        self.block = np.zeros(PIPE_BYTES // SAMPLE_BYTES, np.float32)
        self.block_address = self.block.ctypes.data


@entry
def run_pipe_writer(writer: PipeWriter) -> None:
    """Returns once `stopping` is set."""
    ring = writer.ring
    _discard(writer)
    writer.full_s = writer.empty_s = 0.0
    due_s = now_s(writer.clock)
    while not writer.stopping:
        call_address(writer.sleep, (int(1e6 * writer.poll_s),))
        time_s = now_s(writer.clock)
        writer.empty_s = 0.0 if published(ring) > writer.position else writer.empty_s + writer.poll_s
        if writer.empty_s > NO_INPUT_S:
            due_s = _give_silence(writer, max(due_s, time_s - NO_INPUT_S), time_s)
        else:
            due_s = time_s
            _give_sound(writer)
        fence()
    _discard(writer)


@kernel
def _give_sound(writer: PipeWriter) -> None:
    ring = writer.ring
    while published(ring) > writer.position:
        count = min(published(ring) - writer.position, writer.block.size)
        for n in range(count):
            writer.block[n] = min(max(ring.data[slot(ring, writer.position + n)], -1.0), 1.0)
        if not _send(writer, count):
            return
        writer.position = ring.consumed = writer.position + count


@kernel
def _give_silence(writer: PipeWriter, due_s: float, time_s: float) -> float:
    """Return the time up to which silence has been given."""
    count = min(int((time_s - due_s) * writer.ring.rate), writer.block.size)
    for n in range(count):
        writer.block[n] = 0.0
    return due_s + count / writer.ring.rate if _send(writer, count) else time_s


@kernel
def _send(writer: PipeWriter, count: int) -> bool:
    if call_address(writer.write, (writer.pipe, writer.block_address, count * SAMPLE_BYTES)) >= 0:
        writer.full_s = 0.0
        return True
    writer.full_s += writer.poll_s
    if writer.full_s > UNREAD_S:
        _discard(writer)
    return False


@kernel
def _discard(writer: PipeWriter) -> None:
    while call_address(writer.read, (writer.pipe, writer.block_address, PIPE_BYTES)) > 0:
        pass  # Where memory pages are larger, so is the pipe.
    writer.position = writer.ring.consumed = published(writer.ring)

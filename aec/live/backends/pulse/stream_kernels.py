"""libpulse's read and write callbacks. `stream.py` sets them up."""

import numpy as np

from aec.live.realtime.callbacks import Port
from aec.native import Samples, State, entry
from aec.native.processor import call_address

SAMPLE_BYTES = 4
_UNDERFLOW = 4  # PortAudio's paOutputUnderflow.


class PulseLink(State):
    data: int  # libpulse writes into these two, so they come first.
    size: int
    handle: int
    peek: int  # The addresses of pa_stream_peek, pa_stream_drop and pa_stream_write.
    drop: int
    write: int
    callback: int
    user_data: int
    port: Port
    flags: int
    # While it is false, input is dropped. A callback that cannot keep up would otherwise never free the loop's lock.
    is_open: bool
    block: Samples
    block_address: int

    def __init__(self, port: Port, callback: int, user_data: int) -> None:
        self.handle, self.port, self.callback, self.user_data = self.address, port, callback, user_data
        self.block = np.zeros(port.block * port.channels, np.float32)
        self.block_address = self.block.ctypes.data


@entry
def readable(stream: int, size: int, link: PulseLink) -> None:
    """Pass on all that has come. After a stall that is the whole backlog, so the inputs stay in step."""
    while True:
        link.data = link.size = 0
        call_address(link.peek, (stream, link.handle, link.handle + 8))
        if link.size == 0:
            return
        if link.data == 0:  # A hole.
            link.port.xruns += 1
        elif link.is_open:
            frames = link.size // (SAMPLE_BYTES * link.port.channels)
            call_address(link.callback, (link.data, 0, frames, 0, 0, link.user_data))
        call_address(link.drop, (stream,))


@entry
def writable(stream: int, size: int, link: PulseLink) -> None:
    for start in range(0, size // (SAMPLE_BYTES * link.port.channels), link.port.block):
        frames = min(size // (SAMPLE_BYTES * link.port.channels) - start, link.port.block)
        call_address(link.callback, (0, link.block_address, frames, 0, link.flags, link.user_data))
        link.flags = 0
        call_address(link.write, (stream, link.block_address, SAMPLE_BYTES * frames * link.port.channels, 0, 0, 0))


@entry
def ran_dry(stream: int, link: PulseLink) -> None:
    link.flags = _UNDERFLOW

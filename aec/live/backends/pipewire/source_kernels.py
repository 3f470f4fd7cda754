"""The process callback of a PipeWire source. `source.py` sets it up.

The first four states only give names to PipeWire's own structs, in which two 32-bit fields share a word.
"""

from aec.live.backends.pulse.stream_kernels import SAMPLE_BYTES
from aec.native import State, entry
from aec.native.processor import call_address


class PwBuffer(State):
    buffer: int
    user_data: int
    size: int
    requested: int


class SpaBuffer(State):
    counts: int
    metas: int
    datas: int


class SpaData(State):
    type_and_flags: int
    descriptor: int
    offset_and_capacity: int
    data: int
    chunk: int


class SpaChunk(State):
    offset_and_size: int
    stride_and_flags: int


_pw_buffer_at, _spa_buffer_at, _spa_data_at, _spa_chunk_at = PwBuffer.at, SpaBuffer.at, SpaData.at, SpaChunk.at


class PipeWireLink(State):
    stream: int
    dequeue: int  # The addresses of pw_stream_dequeue_buffer and pw_stream_queue_buffer, which take no lock.
    queue: int
    callback: int
    user_data: int
    block: int  # The frames to give where PipeWire does not say.


@entry
def cycle(link: PipeWireLink) -> None:
    address = call_address(link.dequeue, (link.stream,))
    if address == 0:
        return
    buffer = _pw_buffer_at(address)
    plane = _spa_data_at(_spa_buffer_at(buffer.buffer).datas)
    if plane.data != 0:
        wanted = buffer.requested if buffer.requested > 0 else link.block
        frames = min(wanted, (plane.offset_and_capacity >> 32) // SAMPLE_BYTES)
        call_address(link.callback, (0, plane.data, frames, 0, 0, link.user_data))
        chunk = _spa_chunk_at(plane.chunk)
        chunk.offset_and_size, chunk.stride_and_flags = (frames * SAMPLE_BYTES) << 32, SAMPLE_BYTES
    call_address(link.queue, (link.stream, address))

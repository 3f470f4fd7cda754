"""The virtual microphone on PipeWire: a node of this process, which goes when the process does.

PipeWire has a pipe source too, but its newer releases hold 8192 frames in it.
"""

import struct
from contextlib import suppress
from ctypes import c_char_p, c_void_p
from pathlib import Path

from aec.clocks.ring import FrameRing
from aec.live.backends.device import DeviceError
from aec.live.backends.pipewire.library import libpipewire, new_properties
from aec.live.backends.pipewire.source_kernels import PipeWireLink, cycle
from aec.live.backends.pulse.server import DESCRIPTION, ELSEWHERE, VIRTUAL_MIC
from aec.live.realtime import priority
from aec.live.realtime.c_libraries import address_of
from aec.live.realtime.callbacks import Playback, Port, code_for
from aec.live.realtime.clock_sync import OutputSync
from aec.native.kernels import code_address

MARGIN_BLOCKS = 4  # The inputs come through pipewire-pulse, which forwards them without real-time priority.
# WirePlumber makes the node of the highest priority the default, and adds at most 340,000 for the user's own choice. So
# this makes ours the default while it exists. Setting the default would be saved as the user's choice, and outlast us.
DEFAULT_PRIORITY = 1_000_000
_OUTPUT, _ANY_NODE, _MAP_BUFFERS, _RT_PROCESS = 1, 0xFFFFFFFF, 4, 16
# The size of version 0 of pw_stream_events, and the place of its `process`, in pointers.
_EVENT_SLOTS, _PROCESS_SLOT = 10, 8


class PipeWireSource:
    def __init__(self, ring: FrameRing, block_s: float, becomes_default: bool) -> None:
        pw, port = libpipewire(), Port(ring.rate, 1, block_s)
        self.latency_s = block_s
        self._playback = Playback(port, ring, MARGIN_BLOCKS * block_s, is_live=True)
        self._sync = OutputSync(self._playback, (MARGIN_BLOCKS - 1) * block_s)
        self._link = link = PipeWireLink()
        link.callback, link.user_data, link.block = code_for(self._playback), self._playback.address, port.block
        link.dequeue, link.queue = address_of(pw.stream_dequeue_buffer), address_of(pw.stream_queue_buffer)
        self._events = (c_void_p * _EVENT_SLOTS)()
        self._events[_PROCESS_SLOT] = code_address(cycle)
        others, name = priority.native_threads(), VIRTUAL_MIC.encode()
        self._loop = pw.thread_loop_new(name, None)
        properties = new_properties(_properties(port, becomes_default))
        stream = pw.stream_new_simple(pw.thread_loop_get_loop(self._loop), name, properties, self._events, link.address)
        link.stream, formats = stream or 0, (c_char_p * 1)(_format(port.rate))
        if not stream or pw.stream_connect(stream, _OUTPUT, _ANY_NODE, _MAP_BUFFERS | _RT_PROCESS, formats, 1) < 0:
            self.close()
            raise DeviceError(f"PipeWire could not make {VIRTUAL_MIC}. {ELSEWHERE}")
        # The loop's own thread has not started yet. PipeWire 1.x also starts one that only talks to rtkit.
        data_thread = {thread for thread in priority.native_threads() - others if _name_of(thread) != "module-rt"}
        priority.make_realtime(data_thread, priority.GRAPH_PRIORITY)
        pw.thread_loop_start(self._loop)

    @property
    def gaps(self) -> int:
        return self._playback.gaps

    def set_running(self, running: bool) -> None:
        """PipeWire runs the node only while an app is linked to it."""

    def sync_clock(self) -> None:
        self._sync.update()

    def close(self) -> None:
        pw = libpipewire()
        pw.thread_loop_stop(self._loop)
        if self._link.stream:
            pw.stream_destroy(self._link.stream)
        pw.thread_loop_destroy(self._loop)


def _name_of(thread: int) -> str:
    with suppress(OSError):
        return Path(f"/proc/self/task/{thread}/comm").read_text().strip()
    return ""


def _properties(port: Port, becomes_default: bool) -> dict[str, str]:
    # PipeWire rounds a cycle down to a power of two, which for 5 ms would nearly halve it.
    frames = 1 << (port.block - 1).bit_length()
    return {
        "media.type": "Audio",
        "media.class": "Audio/Source",
        "node.name": VIRTUAL_MIC,
        "node.description": DESCRIPTION,
        "node.virtual": "true",
        "node.latency": f"{frames}/{port.rate}",
        "priority.session": str(DEFAULT_PRIORITY if becomes_default else 0),
        "state.restore-props": "false",
    }


def _format(rate: int) -> bytes:
    """Mono float32, as the SPA object that offers a format."""
    identifier, integer, array, kind_of_object, format_object, offered = 3, 4, 13, 15, 0x40003, 3
    audio, raw, float32, mono = 1, 1, 0x11B, 2
    values = {
        0x00001: (identifier, audio),  # The media type,
        0x00002: (identifier, raw),  # its subtype,
        0x10001: (identifier, float32),  # the sample format,
        0x10003: (integer, rate),  # the rate,
        0x10004: (integer, 1),  # the channels
        0x10005: (array, 4, identifier, mono),  # and their positions.
    }
    body = struct.pack("=2I", format_object, offered)
    for key, (kind, *words) in values.items():
        body += struct.pack(f"={5 + len(words)}I", key, 0, 4 * len(words), kind, *words, 0)  # Padded to 8 bytes.
    return struct.pack("=2I", len(body), kind_of_object) + body

"""A stream on a sound server's device, through libpulse itself.

PortAudio reaches the server through ALSA, where a stream cannot name its channels, loses samples in a
stall, and spins while a device wakes.
"""

import ctypes
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from ctypes import c_char_p, c_int, c_uint32, c_void_p
from functools import cache
from typing import Any

from aec.live.backends.device import Device, DeviceError
from aec.live.backends.pulse.stream_kernels import SAMPLE_BYTES, PulseLink, ran_dry, readable, writable
from aec.live.realtime.c_libraries import address_of, bind
from aec.live.realtime.callbacks import Port
from aec.native import State
from aec.native.kernels import code_address

ROLE_PROPERTY = "aec.role"  # Marks our streams.
BACKLOG_S = 0.5  # What the server keeps for an input during a stall. Older sound is of no use to a call.
OPEN_TIMEOUT_S = 5.0
_FLOAT32, _NO_AUTOSPAWN, _SERVERS_CHOICE = 5, 1, 0xFFFFFFFF
_CONTEXT_READY, _STREAM_READY = 4, 2  # Any later state is a failure.
_DONT_MOVE, _EARLY_REQUESTS, _START_UNMUTED = 0x200, 0x4000, 0x10000
_CHANNEL_MAP_BYTES = 132

_SIGNATURES: dict[str, list[Any]] = {
    "threaded_mainloop_new": [c_void_p],
    "threaded_mainloop_get_api": [c_void_p, c_void_p],
    **{f"threaded_mainloop_{verb}": [c_int, c_void_p] for verb in ("start", "stop", "lock", "unlock", "free")},
    "proplist_from_string": [c_void_p, c_char_p],
    "proplist_free": [None, c_void_p],
    "channel_map_parse": [c_void_p, c_void_p, c_char_p],
    "strerror": [c_char_p, c_int],
    "context_new": [c_void_p, c_void_p, c_char_p],
    "context_connect": [c_int, c_void_p, c_char_p, c_int, c_void_p],
    **{f"context_{verb}": [c_int, c_void_p] for verb in ("get_state", "errno", "disconnect", "unref")},
    "stream_new_with_proplist": [c_void_p, c_void_p, c_char_p, c_void_p, c_void_p, c_void_p],
    "stream_connect_record": [c_int, c_void_p, c_char_p, c_void_p, c_int],
    "stream_connect_playback": [c_int, c_void_p, c_char_p, c_void_p, c_int, c_void_p, c_void_p],
    **{
        f"stream_set_{event}_callback": [None, c_void_p, c_void_p, c_void_p] for event in ("read", "write", "underflow")
    },
    **{f"stream_{verb}": [c_int, c_void_p] for verb in ("get_state", "unref")},
    **{f"stream_{verb}": [c_int] for verb in ("peek", "drop", "write")},  # Called only from compiled code.
}


@cache
def _libpulse() -> Any:
    return bind("libpulse.so.0", "pa_", _SIGNATURES)


def choose_format(device: Device, rate: int | None, channels: int) -> tuple[int, int]:
    """The rate and channels to open a device with.

    The server mixes only channels that have a position. If some have none, record them all, or play on the first two.
    """
    if device.is_unmapped:
        channels = device.channels if device.is_input else min(2, device.channels)
    return rate or device.rate, channels


class PulseStream:
    """A running stream, with a thread of its own. `state` is the user data of the compiled callback at `code`.

    The server never moves it to another device. It stops when its own goes.
    """

    def __init__(self, device: Device, role: str, code: int, state: State, port: Port, buffer_s: float) -> None:
        pa = _libpulse()
        self.device, self.role, self.port, self.latency_s, self._state = device, role, port, buffer_s, state
        self._link = link = PulseLink(port, code, state.address)
        link.peek, link.drop, link.write = map(address_of, (pa.stream_peek, pa.stream_drop, pa.stream_write))
        self._loop, self._stream = pa.threaded_mainloop_new(), None
        self._context = pa.context_new(pa.threaded_mainloop_get_api(self._loop), f"aec-{role}".encode())
        try:
            pa.context_connect(self._context, None, _NO_AUTOSPAWN, None)
            pa.threaded_mainloop_start(self._loop)
            self._await(lambda: pa.context_get_state(self._context), _CONTEXT_READY)
            with self._locked():
                self._connect(buffer_s)
            self._await(lambda: pa.stream_get_state(self._stream), _STREAM_READY)
            link.is_open = True
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        pa, loop, self._loop = _libpulse(), self._loop, None
        self._link.is_open = False
        if loop:
            pa.threaded_mainloop_stop(loop)
            pa.context_disconnect(self._context)
            if self._stream:
                pa.stream_unref(self._stream)
            pa.context_unref(self._context)
            pa.threaded_mainloop_free(loop)

    def _connect(self, buffer_s: float) -> None:
        pa, port, link, name = _libpulse(), self.port, self._link.address, self.device.name.encode()
        layout = ctypes.create_string_buffer(_CHANNEL_MAP_BYTES)
        pa.channel_map_parse(layout, self._positions().encode())
        properties = pa.proplist_from_string(
            f"{ROLE_PROPERTY}={self.role} state.restore-props=false state.restore-target=false".encode()
        )
        form = (c_uint32 * 3)(_FLOAT32, port.rate, port.channels)
        self._stream = pa.stream_new_with_proplist(self._context, self.role.encode(), form, layout, properties)
        pa.proplist_free(properties)
        if not self._stream:
            raise self._refusal()
        frame, flags = SAMPLE_BYTES * port.channels, _DONT_MOVE | _EARLY_REQUESTS | _START_UNMUTED
        block = frame * port.block
        # The longest backlog, an output's buffer, its fill before it starts, its request, and an input's fragment.
        sizes = (c_uint32 * 5)(*[_SERVERS_CHOICE] * 3, block, block)
        if self.device.is_input:
            sizes[0] = frame * round((BACKLOG_S + self.device.burst_s) * port.rate)
            pa.stream_set_read_callback(self._stream, code_address(readable), link)
            failed = pa.stream_connect_record(self._stream, name, sizes, flags)
        else:
            sizes[1] = block + frame * round(buffer_s * port.rate)
            pa.stream_set_write_callback(self._stream, code_address(writable), link)
            pa.stream_set_underflow_callback(self._stream, code_address(ran_dry), link)
            failed = pa.stream_connect_playback(self._stream, name, sizes, flags, None, None)
        if failed:
            raise self._refusal()

    def _positions(self) -> str:
        if self.device.is_unmapped:
            return ",".join(self.device.positions[: self.port.channels])
        return "mono" if self.port.channels == 1 else "front-left,front-right"

    def _await(self, get_state: Callable[[], int], ready: int) -> None:
        deadline = time.monotonic() + OPEN_TIMEOUT_S
        while time.monotonic() < deadline:
            with self._locked():
                if (state := get_state()) == ready:
                    return
                if state > ready:
                    raise self._refusal()
            time.sleep(0.002)
        raise self._refusal("no answer")

    def _refusal(self, cause: str = "") -> DeviceError:
        pa = _libpulse()
        cause = cause or pa.strerror(pa.context_errno(self._context)).decode(errors="replace")
        return DeviceError(
            f"Cannot open {self.device} ({cause}). Check that it is plugged in, or choose another from `aec devices`."
        )

    @contextmanager
    def _locked(self) -> Iterator[None]:
        """Hold the loop's lock. This is done only while the stream opens."""
        _libpulse().threaded_mainloop_lock(self._loop)
        try:
            yield
        finally:
            _libpulse().threaded_mainloop_unlock(self._loop)

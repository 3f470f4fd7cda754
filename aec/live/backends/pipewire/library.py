"""PipeWire's client library, and the way to the right server."""

import json
import os
from ctypes import c_char_p, c_int, c_size_t, c_uint32, c_void_p
from functools import cache
from pathlib import Path
from typing import Any

from aec.live.realtime.c_libraries import bind

_SIGNATURES: dict[str, list[Any]] = {
    "init": [None, c_void_p, c_void_p],
    "thread_loop_new": [c_void_p, c_char_p, c_void_p],
    "thread_loop_get_loop": [c_void_p, c_void_p],
    **{f"thread_loop_{verb}": [c_int, c_void_p] for verb in ("start", "stop", "lock", "unlock", "destroy")},
    "properties_new_string": [c_void_p, c_char_p],
    "context_new": [c_void_p, c_void_p, c_void_p, c_size_t],
    "context_connect": [c_void_p, c_void_p, c_void_p, c_size_t],
    "context_destroy": [None, c_void_p],
    "proxy_add_object_listener": [None, c_void_p, c_void_p, c_void_p, c_void_p],
    "stream_new_simple": [c_void_p, c_void_p, c_char_p, c_void_p, c_void_p, c_void_p],
    "stream_connect": [c_int, c_void_p, c_int, c_uint32, c_int, c_void_p, c_uint32],
    "stream_destroy": [None, c_void_p],
    **{f"stream_{verb}_buffer": [c_void_p] for verb in ("dequeue", "queue")},  # Called only from compiled code.
}


@cache
def libpipewire() -> Any:
    pw = bind("libpipewire-0.3.so.0", "pw_", _SIGNATURES)
    pw.init(None, None)
    return pw


def new_properties(values: dict[str, str]) -> int:
    """Properties for a new connection, which takes them over."""
    # Where PULSE_SERVER names the server, PipeWire's own socket is beside that one's folder.
    socket = Path(os.environ.get("PULSE_SERVER", "").removeprefix("unix:")).parent.parent / "pipewire-0"
    remote = {"remote.name": str(socket)} if socket.is_absolute() and os.path.exists(socket) else {}
    return libpipewire().properties_new_string(json.dumps(values | remote, ensure_ascii=False).encode())

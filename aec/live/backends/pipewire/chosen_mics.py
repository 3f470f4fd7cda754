"""The microphones that the user has chosen as the default, now and earlier.

While aec_mic is the default, they decide which real microphone would be. PulseAudio's protocol does not show them.
"""

import configparser
import ctypes
import json
import threading
from contextlib import suppress
from ctypes import CFUNCTYPE, c_char_p, c_int, c_size_t, c_uint32, c_void_p
from typing import Any

import platformdirs

from aec.live.backends.pipewire.library import libpipewire, new_properties
from aec.live.realtime.c_libraries import address_of

KEY = "default.configured.audio.source"
# What WirePlumber 0.5 adds to a microphone's priority: for the present choice, and for the newest of the earlier ones.
CHOSEN_PRIORITY, EARLIER_PRIORITY = 30000, 20000
ANSWER_TIMEOUT_S = 1.0
_METADATA, _VERSION = b"PipeWire:Interface:Metadata", 3
_HOOK_BYTES = 48  # The size of a spa_hook.
# The methods' places in pw_core_methods and pw_registry_methods, in pointers, and their types.
_GET_REGISTRY = 6, CFUNCTYPE(c_void_p, c_void_p, c_uint32, c_size_t)
_BIND = 2, CFUNCTYPE(c_void_p, c_void_p, c_uint32, c_char_p, c_uint32, c_size_t)
_GLOBAL_EVENT = CFUNCTYPE(None, c_void_p, c_uint32, c_uint32, c_char_p, c_uint32, c_void_p)
_PROPERTY_EVENT = CFUNCTYPE(c_int, c_void_p, c_uint32, c_char_p, c_char_p, c_char_p)


class ChosenMics:
    """Follows the present choice on a thread of PipeWire's, which carries no audio."""

    def __init__(self) -> None:
        pw = libpipewire()
        self.has_changed = False  # The reader clears it.
        self._chosen, self._answered = "", threading.Event()
        self._listeners: list[Any] = []  # PipeWire keeps pointers to these.
        self._loop = pw.thread_loop_new(b"aec-defaults", None)
        self._context = pw.context_new(pw.thread_loop_get_loop(self._loop), None, 0)
        if self._context and (core := pw.context_connect(self._context, new_properties({}), 0)):
            self._registry = _call(core, _GET_REGISTRY, _VERSION, 0)
            self._listen(self._registry, _GLOBAL_EVENT(self._note_global))
            pw.thread_loop_start(self._loop)
            self._answered.wait(ANSWER_TIMEOUT_S)
            pw.thread_loop_lock(self._loop)  # It waits for the rest of the answer.
            pw.thread_loop_unlock(self._loop)

    def added_priorities(self) -> dict[str, int]:
        """What the user's choices add to each microphone's priority."""
        if not self._chosen:
            return {}  # WirePlumber then forgets the earlier ones too.
        earlier = {name: EARLIER_PRIORITY - age for age, name in enumerate(_earlier_choices())}
        return earlier | {self._chosen: CHOSEN_PRIORITY}

    def close(self) -> None:
        pw = libpipewire()
        pw.thread_loop_stop(self._loop)
        if self._context:
            pw.context_destroy(self._context)
        pw.thread_loop_destroy(self._loop)

    def _listen(self, proxy: int, first_event: Any) -> None:
        """A table of events starts with its version, here 0."""
        hook, events = ctypes.create_string_buffer(_HOOK_BYTES), (c_void_p * 3)(0, address_of(first_event), 0)
        self._listeners.append((hook, events, first_event))
        libpipewire().proxy_add_object_listener(proxy, hook, events, None)

    def _note_global(self, _: int, number: int, rights: int, kind: bytes, version: int, properties: int) -> None:
        if kind == _METADATA and (metadata := _call(self._registry, _BIND, number, kind, _VERSION, 0)):
            self._listen(metadata, _PROPERTY_EVENT(self._note_property))

    def _note_property(self, _: int, subject: int, key: bytes | None, kind: bytes | None, value: bytes | None) -> int:
        if key == KEY.encode():
            chosen = ""
            with suppress(ValueError, TypeError, KeyError):
                chosen = str(json.loads(value or "")["name"])
            self._chosen, self.has_changed = chosen, True
        if key and key.startswith(b"default."):
            self._answered.set()
        return 0


def _call(proxy: int, method: tuple[int, Any], *arguments: object) -> int:
    """Call a proxy's method. A proxy starts with a spa_interface: its type, its version, its methods and their data."""
    (slot, prototype), (_, _, methods, data) = method, (c_size_t * 4).from_address(proxy)
    return prototype((c_size_t * (slot + 1)).from_address(methods)[slot])(data, *arguments) or 0


def _earlier_choices() -> list[str]:
    """The choices that WirePlumber has saved, the newest first."""
    saved = configparser.ConfigParser(interpolation=None, strict=False)
    with suppress(configparser.Error, UnicodeError):
        saved.read(platformdirs.user_state_path() / "wireplumber/default-nodes", "utf-8")
    return [name for section in saved.values() for key, name in sorted(section.items()) if key.startswith(KEY)]

"""A sound card for a private PipeWire: an input jack that can be empty, and a Bluetooth headset's two profiles.

    python -m simulation.pipewire_card NAME API

It carries no sound. A node belongs to it through the properties `device.id` and `card.profile.device=0`. The lines
"empty" and "plugged" on standard input set the jack. It prints each profile that the session manager sets.
"""

import ctypes
import json
import struct
import sys
from ctypes import CFUNCTYPE, c_char_p, c_int, c_size_t, c_uint32, c_void_p

from aec.live.backends.pipewire.library import libpipewire, new_properties
from aec.live.realtime.c_libraries import address_of, bind

PROFILES = ("a2dp-sink", "headset-head-unit")
ENUM_PROFILE, PROFILE, ENUM_ROUTE, ROUTE = 8, 9, 12, 13  # SPA's numbers for a device's parameters,
PROPS_OBJECT, PROFILE_OBJECT, ROUTE_OBJECT = 0x40002, 0x40007, 0x40009  # for their objects,
ID, INT, FLOAT, STRING, ARRAY, OBJECT = 3, 4, 6, 8, 13, 15  # and for the types of values.
NO, YES, INPUT, CHANNEL_VOLUMES = 1, 2, 0, 0x10008
READ_WRITE, CHANGED_PROPERTIES_AND_PARAMETERS, PARAMETER_RESULT = 6, 6, 1


def pod(kind: int, body: bytes) -> bytes:
    return struct.pack("=2I", len(body), kind) + body + bytes(-len(body) % 8)


def number(value: int, kind: int = INT) -> bytes:
    return pod(kind, struct.pack("=i", value))


def numbers(*values: int) -> bytes:
    return pod(ARRAY, struct.pack(f"=2I{len(values)}i", 4, INT, *values))


def text(value: str) -> bytes:
    return pod(STRING, value.encode() + b"\0")


def spa_object(kind: int, parameter: int, values: dict[int, bytes]) -> bytes:
    fields = (struct.pack("=2I", key, 0) + value for key, value in values.items())
    return pod(OBJECT, struct.pack("=2I", kind, parameter) + b"".join(fields))


class Card:
    """A spa_device. PipeWire calls its four methods, and is told of changes through its listener's events."""

    def __init__(self, properties: dict[str, str]) -> None:
        self.is_plugged, self._profile, self._changes = True, 0, 0
        self._jack_profiles = [1] if properties["device.api"] == "bluez5" else [0, 1]
        self.properties = libpipewire().properties_new_string(json.dumps(properties).encode())
        self._methods = [
            CFUNCTYPE(c_int, c_void_p, c_void_p, c_void_p, c_void_p)(self._add_listener),
            CFUNCTYPE(c_int, c_void_p, c_int)(self._sync),
            CFUNCTYPE(c_int, c_void_p, c_int, c_uint32, c_uint32, c_uint32, c_void_p)(self._list),
            CFUNCTYPE(c_int, c_void_p, c_uint32, c_uint32, c_void_p)(self._set),
        ]
        self._table = (c_size_t * 5)(0, *map(address_of, self._methods))
        self._type = ctypes.create_string_buffer(b"Spa:Pointer:Interface:Device")
        self.interface = (c_size_t * 4)(ctypes.addressof(self._type), 0, ctypes.addressof(self._table), 0)

    def announce(self) -> None:
        """A parameter counts as changed when the lowest bit of its flags has."""
        self._changes += 1
        flags = READ_WRITE | self._changes % 2
        listed = [struct.pack("=2I24x", kind, flags) for kind in (ENUM_PROFILE, PROFILE, ENUM_ROUTE, ROUTE)]
        table = ctypes.create_string_buffer(b"".join(listed))
        info = (c_size_t * 6)(
            0, CHANGED_PROPERTIES_AND_PARAMETERS, 0, self.properties, ctypes.addressof(table), len(listed)
        )
        CFUNCTYPE(None, c_void_p, c_void_p)(self._events[1])(self._listener, info)

    def _parameters(self, kind: int) -> list[bytes]:
        if kind in (ENUM_PROFILE, PROFILE):
            return [
                # The index, name, description, priority and availability.
                spa_object(
                    PROFILE_OBJECT,
                    kind,
                    {1: number(n), 2: text(name), 3: text(name), 4: number(9 - n), 5: number(YES, ID)},
                )
                for n, name in enumerate(PROFILES)
                if kind == ENUM_PROFILE or n == self._profile
            ]
        # The index, direction, device, name, description, priority, availability, profiles, devices and profile.
        jack = {1: number(0), 2: number(INPUT, ID), 3: number(0), 4: text("jack"), 5: text("jack"), 6: number(1)}
        jack |= {
            7: number(YES if self.is_plugged else NO, ID),
            9: numbers(*self._jack_profiles),
            11: numbers(0),
            12: number(self._profile),
        }
        volumes = pod(ARRAY, struct.pack("=2I2f", 4, FLOAT, 1, 1))
        jack[10] = spa_object(PROPS_OBJECT, kind, {CHANNEL_VOLUMES: volumes})  # pipewire-pulse crashes without these.
        return [spa_object(ROUTE_OBJECT, kind, jack)] if kind in (ENUM_ROUTE, ROUTE) else []

    def _add_listener(self, _: int, hook: int, events: int, listener: int) -> int:
        self._events, self._listener = (c_size_t * 3).from_address(events), listener
        self.announce()
        return 0

    def _result(self, sequence: int, kind: int, result: bytes | None) -> None:
        CFUNCTYPE(None, c_void_p, c_int, c_int, c_uint32, c_char_p)(self._events[2])(
            self._listener, sequence, 0, kind, result
        )

    def _sync(self, _: int, sequence: int) -> int:
        self._result(sequence, 0, None)
        return 0

    def _list(self, _: int, sequence: int, kind: int, first: int, most: int, wanted: int) -> int:
        for index, parameter in list(enumerate(self._parameters(kind)))[first:]:
            memory = ctypes.create_string_buffer(parameter)
            self._result(
                sequence, PARAMETER_RESULT, struct.pack("3IP", kind, index, index + 1, ctypes.addressof(memory))
            )
        return 0

    def _set(self, _: int, kind: int, flags: int, parameter: int) -> int:
        if kind == PROFILE:
            body = ctypes.string_at(parameter + 8, c_uint32.from_address(parameter).value)
            self._profile = next(n for n in range(len(PROFILES)) if struct.pack("=2I", 1, 0) + number(n) in body)
            print(PROFILES[self._profile], flush=True)
            self.announce()
        return 0


def main(name: str, api: str) -> None:
    pw = libpipewire()
    export = bind(
        "libpipewire-0.3.so.0", "pw_core_", {"export": [c_void_p, c_void_p, c_char_p, *[c_void_p] * 2, c_size_t]}
    ).export
    card = Card({"media.class": "Audio/Device", "device.name": name, "device.description": name, "device.api": api})
    loop = pw.thread_loop_new(name.encode(), None)
    core = pw.context_connect(pw.context_new(pw.thread_loop_get_loop(loop), None, 0), new_properties({}), 0)
    export(core, b"Spa:Pointer:Interface:Device", card.properties, card.interface, 0)
    pw.thread_loop_start(loop)
    for line in sys.stdin:
        pw.thread_loop_lock(loop)
        card.is_plugged = line.strip() == "plugged"
        card.announce()
        pw.thread_loop_unlock(loop)


if __name__ == "__main__":
    main(*sys.argv[1:])

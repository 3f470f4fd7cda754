"""PulseAudio, or PipeWire in its place: its devices and streams, and the requests that change them."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

from aec.errors import AecError
from aec.live.backends.device import Device, DeviceError
from aec.live.backends.pipewire.chosen_mics import CHOSEN_PRIORITY, ChosenMics
from aec.live.backends.pulse.stream import ROLE_PROPERTY

VIRTUAL_MIC = "aec_mic"
DESCRIPTION = f"{VIRTUAL_MIC} (echo cancelled)"
SERVER_RATE = 48000  # The server converts to each device's rate. pulsectl's `sample_spec` points to freed memory.
LONGEST_BURST_S = 2.0  # PulseAudio's longest latency.
STOPPED = "The sound server has stopped. If it does not recover, restart it."
ELSEWHERE = (
    "Run aec as the server's user and outside any container, with its session manager running. "
    "Or send the result to an output of your own with --out-device."
)
_OWNER = "subband-aec-live"  # The client name of the one process that offers the virtual microphone.
_HARDWARE, _DYNAMIC_LATENCY = 0x4, 0x40  # A source's flags.
_TARGET_PROPERTIES = ("target.object", "node.target")


def connect(owner: bool = False) -> "Server | None":
    """The user's sound server, if there is one. It is never started for them."""
    try:
        import pulsectl
    except (ImportError, OSError):
        return None
    pulse = pulsectl.Pulse(_OWNER if owner else "subband-aec", connect=False)
    try:
        pulse.connect(autospawn=False)
        return Server(pulsectl, pulse)
    except (pulsectl.PulseError, DeviceError):
        pulse.close()
        return None


def is_level_meter(recording: Any) -> bool:
    """Whether a stream asks only for peaks, as the sound settings do."""
    return bool(recording.proplist.get("stream.monitor") == "true" or recording.resample_method == "peaks")


def _burst_s(source: Any) -> float:
    """The latency of a virtual source that cannot change it. A suspended one does not tell, so the longest is taken."""
    if source.flags & (_HARDWARE | _DYNAMIC_LATENCY):
        return 0.0
    return source.configured_latency / 1e6 or LONGEST_BURST_S


def _priority(entry: Any) -> int:
    """PipeWire ranks each device, and PulseAudio only its ports."""
    with suppress(KeyError, ValueError):
        return int(entry.proplist["priority.session"])
    return int(entry.port_active.priority) if entry.port_active else 0


class Server:
    """For one thread at a time. Raises `DeviceError` once the server has gone."""

    def __init__(self, pulsectl: Any, pulse: Any) -> None:
        self._pulsectl, self._pulse = pulsectl, pulse
        self.chosen_mic = ""  # The last default microphone that was not ours.
        self._choices: ChosenMics | None = None  # On PipeWire, once they are needed.
        self._changed = self._is_closed = False
        self._levelled: set[tuple[str, int]] = set()
        with self._asking():
            self.name = "PipeWire" if "PipeWire" in pulse.server_info().server_name else "PulseAudio"
            pulse.event_mask_set("server", "card", "sink", "source", "sink_input", "source_output")
            pulse.event_callback_set(self._note_event)

    @property
    def is_connected(self) -> bool:
        return not self._is_closed and bool(self._pulse.connected)

    def wait_for_change(self, timeout_s: float) -> bool:
        if not self._changed:
            with self._asking():
                self._pulse.event_listen(timeout_s)
        changed, self._changed = self._changed, False
        if self._choices and self._choices.has_changed:
            changed, self._choices.has_changed = True, False
        return changed

    def devices(self) -> list[Device]:
        """Every device but our own. While ours is the default, the one that otherwise would be counts as such."""
        devices = [device for device in self._list() if device.name != VIRTUAL_MIC]
        devices = [replace(d, is_default=False) if self._is_stopgap(d) else d for d in devices]
        for is_input in (True, False):
            side = [device for device in devices if device.is_input == is_input]
            chosen = [device for device in side if device.is_default]
            if chosen and is_input and not chosen[0].monitor_of:
                self.chosen_mic = chosen[0].name
            if not chosen and (real := [device for device in side if not device.monitor_of]):
                added = self._added_priorities() if is_input else {}
                best = max(real, key=lambda d: (d.is_available, d.priority + added.get(d.name, 0)))
                devices[devices.index(best)] = replace(best, is_default=True)
        return devices

    def claim(self) -> None:
        """Become the one process that offers the virtual microphone."""
        with self._asking():
            owners = [client for client in self._pulse.client_list() if client.name == _OWNER]
        first = min(owners, key=lambda client: client.index).proplist.get("application.process.id") if owners else None
        if len(owners) > 1 and first != str(os.getpid()):
            raise AecError(
                f"`aec live` is already running (process {first}). Use its {VIRTUAL_MIC}, or stop it. "
                "`aec service status` tells whether it is the service."
            )

    def load_module(self, name: str, arguments: str) -> None:
        with self._asking():
            self._pulse.module_load(name, arguments)

    def unload_virtual_mic(self) -> bool:
        with self._asking():
            mark = f"source_name={VIRTUAL_MIC}"
            ours = [module for module in self._pulse.module_list() if mark in (module.argument or "").split()]
            for module in ours:
                self._pulse.module_unload(module.index)
        return bool(ours)

    def source(self, name: str) -> Any:
        with self._asking():
            return next((source for source in self._pulse.source_list() if source.name == name), None)

    def is_default(self, source: str) -> bool:
        with self._asking():
            return bool(self._pulse.server_info().default_source_name == source)

    def set_default_mic(self, name: str) -> None:
        with self._trying():
            self._pulse.source_default_set(name)

    def recordings(self, source: int) -> list[Any]:
        with self._asking():
            return [stream for stream in self._pulse.source_output_list() if stream.source == source]

    def recordings_meant_for(self, name: str) -> list[Any]:
        """The streams that record from this source, and on PipeWire those that asked for it and were given another."""
        source = self.source(name)
        with self._asking():
            return [
                stream
                for stream in self._pulse.source_output_list()
                if (source and stream.source == source.index) or name in map(stream.proplist.get, _TARGET_PROPERTIES)
            ]

    def playing_outputs(self) -> dict[str, str]:
        """The names and descriptions of the outputs on which another program plays."""
        with self._asking():
            streams = [s for s in self._pulse.sink_input_list() if not s.corked and ROLE_PROPERTY not in s.proplist]
            used = {stream.sink for stream in streams}
            return {sink.name: sink.description for sink in self._pulse.sink_list() if sink.index in used}

    def move_recording(self, stream: int, source: int) -> None:
        with self._trying():
            self._pulse.source_output_move(stream, source)

    def reset_level(self, source: Any, mute: bool) -> None:
        with self._trying():
            self._pulse.source_volume_set(source.index, self._full_volume(source.channel_count))
            self._pulse.source_mute(source.index, mute)

    def reset_stream_levels(self) -> None:
        """Undo the levels that the server remembers for our streams. The reference is never left turned down."""
        pulse, levelled = self._pulse, set()
        with self._asking():
            streams = [
                (s, pulse.source_output_volume_set, pulse.source_output_mute) for s in pulse.source_output_list()
            ]
            streams += [(s, pulse.sink_input_volume_set, pulse.sink_input_mute) for s in pulse.sink_input_list()]
        for stream, set_volume, set_mute in streams:
            role = stream.proplist.get(ROLE_PROPERTY)
            if not role or stream.proplist.get("application.process.id") != str(os.getpid()):
                continue
            levelled.add((role, stream.index))
            is_due = role == "ref" or (role != "speaker" and (role, stream.index) not in self._levelled)
            if is_due and (stream.mute or set(stream.volume.values) - {1.0}):
                with self._trying():
                    set_volume(stream.index, self._full_volume(stream.channel_count))
                    set_mute(stream.index, False)
        self._levelled = levelled

    def close(self) -> None:
        self._is_closed = True
        choices, self._choices = self._choices, None
        if choices:
            choices.close()
        self._pulse.close()

    def _is_stopgap(self, device: Device) -> bool:
        """With no microphone, WirePlumber makes any speaker's monitor the default. Its sound must not reach a call."""
        is_unasked = self.name == "PipeWire" and device.is_default and not os.environ.get("PULSE_SOURCE")
        return bool(is_unasked and device.monitor_of and device.monitor_of not in self._added_priorities())

    def _added_priorities(self) -> dict[str, int]:
        """What the user's choices of microphone add to their priorities."""
        if self.name == "PipeWire" and not self._choices:
            with suppress(AecError):  # PipeWire's own library may be missing, as in a container.
                self._choices = ChosenMics()
        return self._choices.added_priorities() if self._choices else {self.chosen_mic: CHOSEN_PRIORITY}

    def _full_volume(self, channels: int) -> Any:
        return self._pulsectl.PulseVolumeInfo(1.0, channels)

    def _list(self) -> list[Device]:
        with self._asking():
            info, sources, sinks = self._pulse.server_info(), self._pulse.source_list(), self._pulse.sink_list()
        sides = (
            (True, sources, os.environ.get("PULSE_SOURCE") or info.default_source_name),
            (False, sinks, os.environ.get("PULSE_SINK") or info.default_sink_name),
        )
        return [
            Device(
                entry.name,
                is_input,
                SERVER_RATE,
                entry.channel_count,
                self.name,
                entry.index,
                on_server=True,
                monitor_of=entry.monitor_of_sink_name if is_input else None,
                positions=tuple(entry.channel_list),
                burst_s=_burst_s(entry) if is_input else 0.0,
                description=entry.description,
                is_default=entry.name == default,
                priority=_priority(entry),
                is_available=not (entry.port_active and entry.port_active.available == "no"),
                is_bluetooth=entry.name.startswith("bluez") or entry.proplist.get("device.bus") == "bluetooth",
            )
            for is_input, entries, default in sides
            for entry in entries
        ]

    def _note_event(self, _: Any) -> None:
        self._changed = True
        self._pulse.event_listen_stop()

    @contextmanager
    def _trying(self) -> Iterator[None]:
        """For a request about something that may just have gone."""
        with self._asking(), suppress(self._pulsectl.PulseOperationFailed):
            yield

    @contextmanager
    def _asking(self) -> Iterator[None]:
        if not self.is_connected:  # libpulse aborts on a request to a closed connection.
            raise DeviceError(STOPPED)
        try:
            yield
        except (self._pulsectl.PulseError, self._pulsectl.PulseDisconnected, self._pulsectl._pulsectl.pa.CallError):
            refused = "The sound server refused a request. If it does not recover, restart it."
            raise DeviceError(refused if self.is_connected else STOPPED) from None

"""PulseAudio, or PipeWire in its place: its devices, and the virtual microphone."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

from aec.errors import AecError
from aec.live.devices.device import Device, DeviceError
from aec.live.devices.portaudio import ROLE_PROPERTY

VIRTUAL_MIC = "aec_mic"
FEED = "aec_feed"  # The null sink that we play into. The virtual microphone is its monitor, remapped.
SERVER_RATE = 48000  # The server converts to each device's rate. pulsectl's `sample_spec` points to freed memory.
OWN_DEVICES = (VIRTUAL_MIC, FEED, f"{FEED}.monitor")
_OWNER = "subband-aec-live"  # The client name of the one process that offers the virtual microphone.
_MIC_PROPERTY = "aec.mic"  # On the feed: the real microphone, for the next start if this process is killed.

_log = logging.getLogger(__name__)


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


class Server:
    """For one thread at a time. Raises `DeviceError` once the server has gone."""

    def __init__(self, pulsectl: Any, pulse: Any) -> None:
        self._pulsectl, self._pulse = pulsectl, pulse
        self._changed = self._owns = False
        self._apps: dict[int, int] = {}  # {stream: source} of the apps on the virtual microphone, during an outage.
        self._defaults: dict[bool, str] = {}  # The last default input (True) and output that were not ours.
        with self._asking():
            self.name = "PipeWire" if "PipeWire" in pulse.server_info().server_name else "PulseAudio"
            pulse.event_mask_set("server", "sink", "source", "sink_input", "source_output")
            pulse.event_callback_set(self._note_event)

    @property
    def is_connected(self) -> bool:
        return bool(self._pulse.connected)

    def wait_for_change(self, timeout_s: float) -> bool:
        if not self._changed:
            with self._asking():
                self._pulse.event_listen(timeout_s)
        changed, self._changed = self._changed, False
        return changed

    def devices(self) -> list[Device]:
        """Every device but our own. Where one of ours is the default, the one it replaced counts as such."""
        listed = self._list()
        devices = [device for device in listed if device.name not in OWN_DEVICES]
        for is_input in (True, False):
            side = sorted((d for d in devices if d.is_input == is_input), key=lambda d: d.monitor_of is not None)
            chosen = [d for d in side if d.is_default] or [d for d in side if d.name == self._defaults.get(is_input)]
            chosen = chosen or [d for d in side if not d.monitor_of]
            if self._owns and is_input and not chosen:
                self._note_apps(listed)
            if chosen:
                self._defaults[is_input] = chosen[0].name
                devices[devices.index(chosen[0])] = replace(chosen[0], is_default=True)
                if self._owns and not is_input and not chosen[0].is_default:
                    with self._asking():  # Or apps would play straight into the virtual microphone.
                        self._pulse.sink_default_set(chosen[0].name)
        return devices

    def claim(self) -> None:
        """Become the one process that offers the virtual microphone, and clear what a killed one left."""
        with self._asking():
            owners = [client for client in self._pulse.client_list() if client.name == _OWNER]
            first = min(owners, key=lambda client: client.index).proplist.get("application.process.id")
            if len(owners) > 1 and first != str(os.getpid()):
                raise AecError(f"`aec live` is already running (process {first}). Use its {VIRTUAL_MIC}, or stop it.")
            self._owns = True
            for sink in self._pulse.sink_list():
                if sink.name == FEED:
                    _log.info("Clearing the %s that an earlier run left behind.", VIRTUAL_MIC)
                    self._defaults[True] = sink.proplist.get(_MIC_PROPERTY, "")
                    self._remove_virtual_mic()

    def virtual_mic(self, rate: int) -> Device:
        """The output that feeds the virtual microphone, which is made if it is not there."""
        found = {device.name: device for device in self._list()}
        if FEED in found and VIRTUAL_MIC in found:
            return replace(found[FEED], description=VIRTUAL_MIC)
        with self._asking():
            self._remove_virtual_mic()
            # Without norewinds, PulseAudio's null sink runs up to 2 s ahead.
            self._pulse.module_load(
                "module-null-sink",
                f"sink_name={FEED} rate={rate} channels=1 channel_map=mono format=float32le "
                + ("norewinds=1 " if self.name == "PulseAudio" else "")
                + f"sink_properties=\"device.description='Internal to {VIRTUAL_MIC} (not a speaker)' "
                f"device.class=filter priority.session=0 {_MIC_PROPERTY}='{self._defaults.get(True, '')}'\"",
            )
            self._pulse.module_load(
                "module-remap-source",
                f"source_name={VIRTUAL_MIC} master={FEED}.monitor channels=1 channel_map=mono "
                f"source_properties=\"device.description='{VIRTUAL_MIC} (echo cancelled)' priority.session=0\"",
            )
        for device in self._list():
            if device.name == FEED:
                return replace(device, description=VIRTUAL_MIC)
        raise DeviceError(f"{self.name} did not make {VIRTUAL_MIC}. Check that its session manager is running.")

    def pin(self, targets: dict[str, Device]) -> None:
        """Put back any stream of ours that the server moved, as it does when the default changes."""
        pulse = self._pulse
        with self._asking():
            streams = [(s, s.source, pulse.source_output_move) for s in pulse.source_output_list()]
            streams += [(s, s.sink, pulse.sink_input_move) for s in pulse.sink_input_list()]
            for stream, index, move in streams:
                target = targets.get(stream.proplist.get(ROLE_PROPERTY))
                ours = stream.proplist.get("application.process.id") == str(os.getpid())
                if ours and target and target.on_server and index != target.index:
                    with suppress(self._pulsectl.PulseOperationFailed):
                        move(stream.index, target.index)
            while self._apps:
                with suppress(self._pulsectl.PulseOperationFailed):
                    pulse.source_output_move(*self._apps.popitem())

    def close(self) -> None:
        """Leave the server as it was found."""
        if self._owns and self.is_connected:
            with suppress(DeviceError), self._asking():
                self._remove_virtual_mic()
        self._pulse.close()

    def _note_apps(self, devices: list[Device]) -> None:
        """With no real microphone ours becomes the default, and its apps would follow the default away from it."""
        ours = [device.index for device in devices if device.name == VIRTUAL_MIC]
        with self._asking():
            self._apps = {app.index: app.source for app in self._pulse.source_output_list() if app.source in ours}

    def _remove_virtual_mic(self) -> None:
        if self._pulse.server_info().default_source_name in OWN_DEVICES and self._defaults.get(True):
            with suppress(self._pulsectl.PulseOperationFailed):
                self._pulse.source_default_set(self._defaults[True])
        modules = self._pulse.module_list()
        for mark in (f"source_name={VIRTUAL_MIC}", f"sink_name={FEED}"):
            for module in modules:
                if mark in (module.argument or "").split():
                    self._pulse.module_unload(module.index)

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
                description=entry.description,
                is_default=entry.name == default,
            )
            for is_input, entries, default in sides
            for entry in entries
        ]

    def _note_event(self, _: Any) -> None:
        self._changed = True
        self._pulse.event_listen_stop()

    @contextmanager
    def _asking(self) -> Iterator[None]:
        try:
            yield
        except (self._pulsectl.PulseError, self._pulsectl.PulseDisconnected, self._pulsectl._pulsectl.pa.CallError):
            problem = "refused a request" if self.is_connected else "has stopped"
            raise DeviceError(f"The sound server {problem}. If it does not recover, restart it.") from None

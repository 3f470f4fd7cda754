"""Finds the route while devices and the sound server come and go."""

import logging
import time
from dataclasses import replace

import msgspec

from aec.config.settings import Live
from aec.errors import AecError
from aec.live.backends import endpoints, portaudio
from aec.live.backends.device import Device, DeviceError, matching_devices
from aec.live.backends.pulse import server
from aec.live.session import cables
from aec.live.session.options import Options
from aec.live.session.routing import Route, plan_route, with_app_output

NO_CABLE = "A call needs a virtual cable. Install {}, and run `aec live` again."

_log = logging.getLogger(__name__)


def all_devices() -> list[Device]:
    if not (sound_server := server.connect()):
        return endpoints.DeviceList().devices()
    try:
        return sound_server.devices() + _beside_server(endpoints.DeviceList())
    finally:
        sound_server.close()


def _beside_server(direct: endpoints.DeviceList, rescan: bool = False) -> list[Device]:
    """The devices that PortAudio reaches without the server. The server's own need no PortAudio."""
    try:
        devices = direct.devices(rescan)
    except AecError:
        return []
    return [replace(device, is_default=False) for device in devices if not portaudio.leads_to_server(device)]


class DeviceManager:
    """Knows which route is right at the moment. For one thread at a time."""

    def __init__(self, names: Live, options: Options) -> None:
        self._options, self._direct = options, endpoints.DeviceList()
        self._last: Route | None = None
        self.offers_mic = not (options.play or options.meeting or names.out_device)
        self._server = server.connect(owner=self.offers_mic)
        self.has_server = self._server is not None
        self.offers_mic &= self.has_server
        self._system = None if self.has_server else endpoints.system()
        self.has_loopback = bool(self._system and self._system.has_loopback)
        # It is false where a file is the reference, and where nothing could give the far end.
        self.takes_call = (options.plays_as_app or not options.play) and (
            self.has_server or self.has_loopback or bool(names.ref)
        )

    def cable_advice(self, names: Live) -> str | None:
        """What to install, if a call would need a virtual cable and there is none."""
        if not self._system or not self._finds_cable(names) or names.out_device:
            return None
        devices = self._direct.devices()
        named_mic = next(iter(matching_devices(devices, names.mic, True)), None) if names.mic else None
        return None if cables.free_cable(devices, named_mic) else NO_CABLE.format(self._system.cable)

    def app_mic(self, route: Route) -> str | None:
        """The name of the microphone that gives apps the route's output, if that is a cable."""
        far_end = cables.far_end(self._direct.devices(), route.out) if route.out and not self.has_server else None
        return far_end.name if far_end else None

    def mic_is_bluetooth(self, names: Live) -> bool:
        devices = self.server().devices()
        mics = matching_devices(devices, names.mic, True) if names.mic else [d for d in devices if d.is_default]
        return any(mic.is_input and mic.is_bluetooth for mic in mics)

    def plan(self, names: Live, rescan: bool = False) -> Route:
        """`rescan` looks for new devices outside the server too, and needs every stream closed."""
        devices = self.server().devices() if self.has_server else self._direct.devices(rescan)
        if self.has_server and not _are_all_among(names, devices):
            devices += _beside_server(self._direct, rescan)
        if self._options.meeting:  # The settings may be shared with `aec live`, whose output this must not play on.
            names = msgspec.structs.replace(names, out_device=None)
        route = plan_route(
            devices, names, not self.takes_call, self._options.force, self._finds_cable(names), self._last
        )
        self._last = route
        return with_app_output(route, devices, names) if self.takes_call and self._options.plays_as_app else route

    def _finds_cable(self, names: Live) -> bool:
        return self.takes_call and self.has_loopback and not names.ref and not self._options.meeting

    def server(self) -> server.Server:
        if self._server and not self._server.is_connected:
            self.close()
        if self._server is None:
            self._server = server.connect(owner=self.offers_mic)
            if self._server is None:
                raise DeviceError(server.STOPPED)
            _log.info("The sound server is back.")
        return self._server

    def reset_stream_levels(self) -> None:
        if self._server:
            self._server.reset_stream_levels()

    def wait_for_change(self, timeout_s: float) -> bool:
        if self._server and self._server.is_connected:
            return self._server.wait_for_change(timeout_s)
        time.sleep(timeout_s)
        return self.has_server or self._direct.has_changed()

    def close(self) -> None:
        if self._server:
            self._server.close()
            self._server = None


def _are_all_among(names: Live, devices: list[Device]) -> bool:
    wanted = ((names.mic, True), (names.ref, True), (names.speaker, False), (names.out_device, False))
    return all(not name or matching_devices(devices, name, is_input) for name, is_input in wanted)

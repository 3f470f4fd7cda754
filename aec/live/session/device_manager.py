"""Finds the route while devices and the sound server come and go."""

import logging
import time
from dataclasses import replace

from aec.config.settings import Live
from aec.errors import AecError
from aec.live.backends import portaudio
from aec.live.backends.device import Device, DeviceError, matching_devices
from aec.live.backends.pulse import server
from aec.live.session.routing import Route, plan_route

_log = logging.getLogger(__name__)


def all_devices() -> list[Device]:
    if not (sound_server := server.connect()):
        return portaudio.list_devices()
    try:
        return sound_server.devices() + _beside_server()
    finally:
        sound_server.close()


def _beside_server() -> list[Device]:
    """The devices that PortAudio reaches without the server. The server's own need no PortAudio."""
    try:
        direct = portaudio.list_devices()
    except AecError:
        return []
    return [replace(device, is_default=False) for device in direct if not portaudio.leads_to_server(device)]


class DeviceManager:
    """Knows which route is right at the moment. For one thread at a time.

    `takes_call` is false where a file is played, and where nothing could carry a call.
    """

    def __init__(self, names: Live, wants_call: bool, force: bool) -> None:
        self._force, self.offers_mic = force, wants_call and not names.out_device
        self._server = server.connect(owner=self.offers_mic)
        self.has_server = self._server is not None
        self.takes_call = wants_call and (self.has_server or bool(names.ref))
        self.offers_mic &= self.has_server

    def plan(self, names: Live, rescan: bool = False) -> Route:
        """`rescan` looks for new devices outside the server too, and needs every stream closed."""
        devices = self.server().devices() if self.has_server else []
        if not self.has_server or not _are_all_among(names, devices):
            if rescan:
                portaudio.rescan()
            devices += _beside_server() if self.has_server else portaudio.list_devices()
        return plan_route(devices, names, not self.takes_call, self._force)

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
        return self.has_server

    def close(self) -> None:
        if self._server:
            self._server.close()
            self._server = None


def _are_all_among(names: Live, devices: list[Device]) -> bool:
    wanted = ((names.mic, True), (names.ref, True), (names.speaker, False), (names.out_device, False))
    return all(not name or matching_devices(devices, name, is_input) for name, is_input in wanted)

"""Finds the route while devices and the sound server come and go."""

import logging
import time
from dataclasses import replace

from aec.config.settings import Live
from aec.live.devices import portaudio, server
from aec.live.devices.device import Device, DeviceError
from aec.live.devices.routing import Route, plan_route

_log = logging.getLogger(__name__)


def all_devices() -> list[Device]:
    sound_server = server.connect()
    try:
        return _devices(sound_server)
    finally:
        if sound_server:
            sound_server.close()


def _devices(sound_server: server.Server | None) -> list[Device]:
    """A server's devices, then those that PortAudio reaches without it."""
    direct = portaudio.list_devices()
    if sound_server is None:
        return direct
    others = [replace(device, is_default=False) for device in direct if device.name not in portaudio.SERVER_ALIASES]
    return sound_server.devices() + others


class DeviceManager:
    """Knows which route is right at the moment. For one thread at a time.

    `takes_call` is false where a file is played, and where nothing could carry a call.
    """

    def __init__(self, names: Live, wants_call: bool, force: bool) -> None:
        portaudio.library()
        self._force, self._offers_mic = force, wants_call and not names.out_device
        self._server = server.connect(owner=self._offers_mic)
        self.has_server = self._server is not None
        self.takes_call = wants_call and (self.has_server or bool(names.ref))
        self._offers_mic &= self.has_server
        self._claimed = False

    def plan(self, names: Live) -> Route:
        devices = _devices(self._connected() if self.has_server else None)
        return plan_route(devices, names, not self.takes_call, self._force)

    def with_output(self, route: Route, rate: int) -> Route:
        """Add the virtual microphone, if the route has no other output."""
        if route.out or not self._offers_mic:
            return route
        return replace(route, out=self._connected().virtual_mic(rate))

    def pin(self, route: Route) -> None:
        if self._server:
            self._server.pin(route.roles())

    def wait_for_change(self, timeout_s: float) -> bool:
        if self._server and self._server.is_connected:
            return self._server.wait_for_change(timeout_s)
        time.sleep(timeout_s)
        return self.has_server

    def close(self) -> None:
        if self._server:
            self._server.close()
            self._server = None

    def _connected(self) -> server.Server:
        if self._server and not self._server.is_connected:
            self.close()
        if self._server is None:
            self._server, self._claimed = server.connect(owner=self._offers_mic), False
            if self._server is None:
                raise DeviceError("The sound server has stopped. If it does not recover, restart it.")
            _log.info("The sound server is back.")
        if self._offers_mic and not self._claimed:
            self._server.claim()
            self._claimed = True
        return self._server

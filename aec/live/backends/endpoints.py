"""The devices of Windows and macOS as they are at the moment, with a loopback for each speaker.

PortAudio lists its devices once, and can list them again only with every stream closed. So the system itself is asked
which devices there are and which are the defaults. PortAudio then opens them, apart from the loopbacks.
"""

import sys
from dataclasses import replace
from functools import cache
from typing import NamedTuple, Protocol

from aec.errors import AecError
from aec.live.backends import portaudio
from aec.live.backends.device import Device, DeviceError
from aec.live.realtime.callbacks import Capture, Port

UNLISTED = -1  # The index of a device that PortAudio does not know.
USUAL_RATE, USUAL_CHANNELS = 48000, 2  # For such a device. Its loopback finds the true ones as it opens.


class Endpoint(NamedTuple):
    uid: str
    name: str
    is_input: bool
    is_default: bool
    rate: int = 0  # Given where a loopback must be reopened if it changes.


class Loopback(Protocol):
    """A running stream of all that a speaker plays. It keeps the speaker playing, so that silence arrives too."""

    device: Device
    role: str
    port: Port
    capture: Capture

    @property
    def has_stopped(self) -> bool:
        """Whether the system has ended it. One that merely delivers nothing has not."""

    def problem(self) -> str | None:
        """Why it does not carry the speaker's sound, if that is known."""

    def close(self) -> None: ...


class System(Protocol):
    host_api: str  # PortAudio's name for it.
    has_loopback: bool
    cable: str  # The virtual cable to install, and where from.

    def endpoints(self) -> list[Endpoint]: ...

    def open_loopback(self, device: Device, channels: int, block_s: float) -> Loopback: ...


@cache
def system() -> System | None:
    """Windows' or macOS's sound system. There is none on Linux."""
    try:
        if sys.platform == "win32":
            from aec.live.backends.windows.wasapi import Wasapi

            return Wasapi()
        if sys.platform == "darwin":
            from aec.live.backends.macos.core_audio import CoreAudio

            return CoreAudio()
    except ImportError as error:
        raise AecError(f"Live audio needs a package that is missing ({error}). Install subband-aec again.") from None
    return None


class DeviceList:
    """The devices outside any sound server. For one thread at a time."""

    def __init__(self) -> None:
        self._listed: list[Device] | None = None  # PortAudio's list.
        self._scanned: set[str] = set()  # The endpoints that there were when it was made.
        self._endpoints: list[Endpoint] = []

    def has_changed(self) -> bool:
        """Whether `devices` would now differ from its last result."""
        audio = system()
        return audio is not None and self._ask(audio) != self._endpoints

    def devices(self, rescan: bool = False) -> list[Device]:
        """`rescan` needs every PortAudio stream closed."""
        if rescan:
            portaudio.rescan()
            self._listed = None
        if not (audio := system()):
            return portaudio.list_devices()
        is_new = self._listed is None
        listed = self._listed = portaudio.list_devices() if self._listed is None else self._listed
        self._endpoints = self._ask(audio)
        if is_new:
            self._scanned = {endpoint.uid for endpoint in self._endpoints}
        own = [self._device(endpoint, listed, audio.host_api) for endpoint in self._endpoints]
        loopbacks = [
            _loopback_of(device, endpoint.rate or device.rate)
            for device, endpoint in zip(own, self._endpoints, strict=True)
            if audio.has_loopback and not device.is_input
        ]
        return own + loopbacks + [replace(d, is_default=False) for d in listed if d.system != audio.host_api]

    def _ask(self, audio: System) -> list[Endpoint]:
        """A listing can fail while a device comes or goes. The last one then stands, so that no stream is closed."""
        try:
            return audio.endpoints()
        except DeviceError:
            if not self._endpoints:
                raise
            return self._endpoints

    def _device(self, endpoint: Endpoint, listed: list[Device], host_api: str) -> Device:
        unlisted = Device(endpoint.name, endpoint.is_input, USUAL_RATE, USUAL_CHANNELS, host_api, UNLISTED)
        namesakes = [
            d for d in listed if (d.name, d.is_input, d.system) == (endpoint.name, endpoint.is_input, host_api)
        ]
        device = max(namesakes, key=lambda d: d.is_default == endpoint.is_default, default=unlisted)
        is_new = endpoint.uid not in self._scanned
        return replace(device, uid=endpoint.uid, is_default=endpoint.is_default, needs_rescan=is_new)


def _loopback_of(speaker: Device, rate: int) -> Device:
    name = f"Loopback of {speaker.name}"
    return Device(
        name, True, rate, speaker.channels, speaker.system, UNLISTED, monitor_of=speaker.name, uid=speaker.uid
    )

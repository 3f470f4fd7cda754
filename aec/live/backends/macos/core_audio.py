"""Lists the devices of macOS.

Core Audio notices changes only in a process that has a run loop, or has asked for a thread of its own for that.
PortAudio asks as it starts, which is before this is used.
"""

from contextlib import suppress

import CoreAudio as ca

from aec.live.backends.device import Device, DeviceError
from aec.live.backends.endpoints import Endpoint
from aec.live.backends.macos import properties, tap

_SIDES = (
    (True, ca.kAudioObjectPropertyScopeInput, ca.kAudioHardwarePropertyDefaultInputDevice),
    (False, ca.kAudioObjectPropertyScopeOutput, ca.kAudioHardwarePropertyDefaultOutputDevice),
)


class CoreAudio:
    host_api = "Core Audio"
    cable = "BlackHole 2ch from https://existential.audio/blackhole"

    def __init__(self) -> None:
        self.has_loopback = hasattr(ca, "AudioHardwareCreateProcessTap")  # From macOS 14.2 on.
        self._names: dict[int, tuple[str, str]] = {}  # Each device's uid and name, by its object.

    def endpoints(self) -> list[Endpoint]:
        devices = properties.object_ids(ca.kAudioObjectSystemObject, ca.kAudioHardwarePropertyDevices)
        self._names = {device: names for device, names in self._names.items() if device in devices}
        found = []
        for is_input, scope, selector in _SIDES:
            defaults = properties.object_ids(ca.kAudioObjectSystemObject, selector)
            for device in devices:
                with suppress(DeviceError):  # It has just gone.
                    uid, name = self._names_of(device)
                    has_side = properties.object_ids(device, ca.kAudioDevicePropertyStreams, scope)
                    if has_side and not uid.startswith(tap.UID_PREFIX):
                        found.append(Endpoint(uid, name, is_input, device in defaults, properties.rate(device)))
        return found

    def open_loopback(self, device: Device, channels: int, block_s: float) -> tap.Tap:
        speaker = next(
            (number for number, (uid, _) in self._names.items() if uid == device.uid), ca.kAudioObjectUnknown
        )
        return tap.Tap(device, speaker, channels, block_s)

    def _names_of(self, device: int) -> tuple[str, str]:
        if device not in self._names:
            uid, name = (
                properties.text(device, s) for s in (ca.kAudioDevicePropertyDeviceUID, ca.kAudioObjectPropertyName)
            )
            self._names[device] = uid, name
        return self._names[device]

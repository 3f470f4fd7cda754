"""Reads the properties of Core Audio's objects, through pyobjc."""

import struct

import CoreAudio
import objc

from aec.live.backends.device import DeviceError


def check(status: int, action: str) -> None:
    if status:
        raise DeviceError(f"macOS could not {action} (status {status}). Check that the device is plugged in.")


def read(audio_object: int, selector: int, scope: int = CoreAudio.kAudioObjectPropertyScopeGlobal) -> bytes:
    address = CoreAudio.AudioObjectPropertyAddress(selector, scope, CoreAudio.kAudioObjectPropertyElementMain)
    status, size = CoreAudio.AudioObjectGetPropertyDataSize(audio_object, address, 0, b"", None)
    check(status, "describe a sound device")
    if not size:
        return b""
    status, size, data = CoreAudio.AudioObjectGetPropertyData(audio_object, address, 0, b"", size, None)
    check(status, "describe a sound device")
    return bytes(data)[:size]


def object_ids(audio_object: int, selector: int, scope: int = CoreAudio.kAudioObjectPropertyScopeGlobal) -> list[int]:
    return [number for (number,) in struct.iter_unpack("I", read(audio_object, selector, scope))]


def text(audio_object: int, selector: int) -> str:
    """A property that is a CFString. The reference that comes with it is never released, so read each only once."""
    (pointer,) = struct.unpack("P", read(audio_object, selector))
    return str(objc.objc_object(c_void_p=pointer)) if pointer else ""


def rate(device: int) -> int:
    return round(struct.unpack("d", read(device, CoreAudio.kAudioDevicePropertyNominalSampleRate))[0])


def input_channels(device: int) -> int:
    """The channels of the device's first input stream, or 0 if it has none."""
    buffers = read(device, CoreAudio.kAudioDevicePropertyStreamConfiguration, CoreAudio.kAudioObjectPropertyScopeInput)
    count, channels = struct.unpack_from("I4xI", buffers.ljust(12, b"\0"))
    return channels if count else 0

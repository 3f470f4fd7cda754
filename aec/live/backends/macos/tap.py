"""A speaker's sound on macOS 14.2 and up: a process tap, in an aggregate device that only this process can see.

The aggregate gets a compiled callback of its own. PortAudio could open it only after listing its devices again, which
would stop the microphone at each change of speaker.
"""

import ctypes
import os
import uuid
from collections.abc import Callable
from contextlib import ExitStack
from ctypes import c_int32, c_uint32, c_void_p
from typing import Any

import CoreAudio as ca

from aec.live.backends.device import Device, DeviceError
from aec.live.backends.macos import properties
from aec.live.backends.macos.properties import check
from aec.live.backends.macos.tap_kernels import Probe, deliver, play_probe
from aec.live.realtime.c_libraries import bind
from aec.live.realtime.callbacks import Capture, Port
from aec.native import State
from aec.native.kernels import code_address

UID_PREFIX = "subband-aec-tap-"
PROBE_S = 1.0
NOT_ALLOWED = (
    "macOS gives only zeros for the speaker's sound, so no echo is cancelled. Allow this terminal in System Settings > "
    "Privacy & Security > Screen & System Audio Recording, under System Audio Recording Only, and start it again. "
    "If it is not listed there, add it with +."
)
_FRAMEWORK = "/System/Library/Frameworks/CoreAudio.framework/CoreAudio"
# pyobjc's forms of these take only a Python callback.
_SIGNATURES: dict[str, list[Any]] = {
    "CreateIOProcID": [c_int32, c_uint32, c_void_p, c_void_p, ctypes.POINTER(c_void_p)],
    **{verb: [c_int32, c_uint32, c_void_p] for verb in ("Start", "Stop", "DestroyIOProcID")},
}


class Tap:
    """It runs at its own rate and channels. `speaker` is the speaker's Core Audio object."""

    role = "ref"

    def __init__(self, device: Device, speaker: int, channels: int, block_s: float) -> None:
        self.device = device
        self._probe, self._heard_from, self._has_sound = Probe(), 0, False
        with ExitStack() as cleanup:
            self._aggregate = _make_aggregate(cleanup, _make_tap(cleanup, device.uid))
            if not (own_channels := properties.input_channels(self._aggregate)):
                raise DeviceError(f"macOS gave no sound for {device.monitor_of}. Choose another speaker, or use --ref.")
            self.port = Port(properties.rate(self._aggregate), own_channels, block_s)
            self.capture = Capture(self.port, channels, mixes=True)
            self._probe.frames_left = round(PROBE_S * self.port.rate)
            _start(cleanup, self._aggregate, deliver, self.capture)
            # A tap may deliver nothing while nothing plays.
            _start(cleanup, speaker, play_probe, self._probe)
            self._cleanup = cleanup.pop_all()

    @property
    def has_stopped(self) -> bool:
        try:
            own = properties.rate(self._aggregate), properties.input_channels(self._aggregate)
        except DeviceError:
            return True
        return own != (self.port.rate, self.port.channels)

    def problem(self) -> str | None:
        """Without the permission, every call succeeds and the tap gives zeros, even for our own probe.

        Call it at least twice a second.
        """
        has_probed = self._probe.frames_left <= 0 and self.port.frames > PROBE_S * self.port.rate
        if not self._has_sound:
            frames, self._heard_from = self.capture.ring.since(self._heard_from)
            self._has_sound = bool(frames.any())
        return NOT_ALLOWED if has_probed and not self._has_sound else None

    def close(self) -> None:
        self._cleanup.close()


def _make_tap(cleanup: ExitStack, speaker_uid: str) -> str:
    """Tap every process on the speaker's first stream, and return the tap's uid."""
    description = ca.CATapDescription.alloc().initExcludingProcesses_andDeviceUID_withStream_([], speaker_uid, 0)
    description.setPrivate_(True)
    description.setMuteBehavior_(ca.CATapUnmuted)
    status, tap = ca.AudioHardwareCreateProcessTap(description, None)
    check(status, "tap the speaker")
    cleanup.callback(ca.AudioHardwareDestroyProcessTap, tap)
    return properties.text(tap, ca.kAudioTapPropertyUID)


def _make_aggregate(cleanup: ExitStack, tap_uid: str) -> int:
    """The tap must be listed now. One that is added later gives zeros.

    The speaker is no part of it, or a headset's microphone would be. Nor is the key for starting automatically, with
    which a start can wait for ever.
    """
    key = os.fsdecode  # pyobjc has these keys as bytes, and Core Audio crashes unless they are strings.
    description = {
        key(ca.kAudioAggregateDeviceNameKey): "subband-aec",
        key(ca.kAudioAggregateDeviceUIDKey): f"{UID_PREFIX}{uuid.uuid4()}",
        key(ca.kAudioAggregateDeviceIsPrivateKey): True,
        key(ca.kAudioAggregateDeviceTapListKey): [
            {key(ca.kAudioSubTapUIDKey): tap_uid, key(ca.kAudioSubTapDriftCompensationKey): True}
        ],
    }
    status, aggregate = ca.AudioHardwareCreateAggregateDevice(description, None)
    check(status, "make a device for the speaker's sound")
    cleanup.callback(ca.AudioHardwareDestroyAggregateDevice, aggregate)
    return int(aggregate)


def _start(cleanup: ExitStack, device: int, callback: Callable[..., int], state: State) -> None:
    functions, handle = bind(_FRAMEWORK, "AudioDevice", _SIGNATURES), c_void_p()
    check(
        functions.CreateIOProcID(device, code_address(callback), state.address, ctypes.byref(handle)), "open a device"
    )
    cleanup.callback(functions.DestroyIOProcID, device, handle)
    check(functions.Start(device, handle), "start a device")
    cleanup.callback(functions.Stop, device, handle)

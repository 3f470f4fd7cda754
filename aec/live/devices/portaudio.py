"""Everything that touches sounddevice, whose private stream class takes our compiled callbacks."""

import atexit
import ctypes
import logging
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from aec.errors import AecError
from aec.live.devices.device import Device, DeviceError

ROLE_PROPERTY = "aec.role"  # Marks our streams on a sound server.
SERVER_ALIASES = ("pulse", "pipewire", "default")  # PortAudio's names for a server's default device.
CLOSE_TIMEOUT_S = 2.0
REALTIME_PRIORITY = 5  # Above every ordinary thread, and no higher than a sound server's.
_UNAVAILABLE = -9985  # paDeviceUnavailable

_log = logging.getLogger(__name__)
_stuck: list["Stream"] = []  # Streams that would not close. Their callbacks may still run, so their state must live.


def library() -> Any:
    try:
        import sounddevice
    except OSError:
        raise AecError(
            "Live audio needs the PortAudio library, which is missing. Install it: "
            "`sudo apt install libportaudio2 libasound2-plugins` on Debian or Ubuntu, "
            "`sudo dnf install portaudio alsa-plugins-pulseaudio` on Fedora, `brew install portaudio` on macOS."
        ) from None
    return sounddevice


def silence_alsa(nothing: Callable[[], None]) -> None:
    """ALSA prints each underrun from the audio thread. Have it call the compiled function `nothing` instead."""
    if sys.platform == "linux":
        with suppress(OSError):
            ctypes.CDLL("libasound.so.2").snd_lib_error_set_handler(nothing)


def rescan() -> None:
    """Renew PortAudio's list of devices, which is frozen. No stream may be open."""
    if not _stuck:
        library()._terminate()
        library()._initialize()


def list_devices() -> list[Device]:
    sd = library()
    defaults = dict(zip((True, False), sd.default.device, strict=True))
    return [
        Device(
            info["name"],
            is_input,
            round(info["default_samplerate"]),
            channels,
            sd.query_hostapis(info["hostapi"])["name"],
            info["index"],
            is_default=info["index"] == defaults[is_input],
        )
        for info in sd.query_devices()
        for is_input, channels in ((True, info["max_input_channels"]), (False, info["max_output_channels"]))
        if channels
    ]


def choose_format(device: Device, rate: int | None, channels: int) -> tuple[int, int]:
    """The rate and channels to open a device with: those asked for if it takes them, or else its own."""
    if device.on_server:
        return rate or device.rate, channels
    sd = library()
    check = sd.check_input_settings if device.is_input else sd.check_output_settings
    channels = min(channels if device.is_input else 2, device.channels)
    for attempt in ((rate or device.rate, channels), (device.rate, channels), (device.rate, device.channels)):
        with suppress(sd.PortAudioError):
            check(device.index, samplerate=attempt[0], channels=attempt[1], dtype="float32")
            if rate and attempt[0] != rate:
                _log.info("%s refuses %d Hz, so it runs at its own %d Hz and is resampled.", device, rate, device.rate)
            return attempt
    return device.rate, channels  # Opening it will say what is wrong.


class Stream:
    """A running stream. `state` is the user data of the compiled callback at the address `code`."""

    def __init__(
        self, device: Device, role: str, code: int, state: Any, port: Any, block_s: float, buffer_s: float
    ) -> None:
        sd = library()
        self.device, self.role, self.port, self._state = device, role, port, state
        index = _server_gateway() if device.on_server else device.index
        self._stream = None
        try:
            with _aimed_at(device, role), _realtime():
                self._stream = sd._StreamBase(
                    "input" if device.is_input else "output",
                    device=index,
                    samplerate=port.rate,
                    channels=port.channels,
                    dtype="float32",
                    blocksize=round(block_s * port.rate),
                    latency=buffer_s,
                    callback=sd._ffi.cast("void *", code),
                    userdata=sd._ffi.cast("void *", state.address),
                    wrap_callback=None,
                )
                self._stream.start()
        except sd.PortAudioError as error:
            self.close()
            if _UNAVAILABLE in error.args:
                raise DeviceError(f"{device} is busy. Close the program that holds it, or choose another.") from None
            cause = str(error).partition(": ")[2] or error
            raise DeviceError(
                f"Cannot open {device} ({cause}). Check that it is plugged in and that no other program "
                "holds it, or choose another from `aec devices`."
            ) from None
        self.latency_s = float(self._stream.latency)

    def close(self) -> None:
        """PortAudio can wait for ever on a device that has gone, so this gives up after a while."""
        if self._stream is None:
            return
        closer = threading.Thread(target=_stop_and_close, args=(self._stream,), daemon=True)
        closer.start()
        closer.join(CLOSE_TIMEOUT_S)
        if closer.is_alive():
            _stuck.append(self)
            atexit.unregister(library()._exit_handler)


def _stop_and_close(stream: Any) -> None:
    stream.stop()  # Aborting cancels the thread, perhaps while it holds a lock of the sound server's library.
    stream.close()


def _server_gateway() -> int:
    for device in list_devices():
        if device.name == "pulse":
            return device.index
    raise DeviceError(
        "PortAudio cannot reach the sound server. Install ALSA's PulseAudio plugin: "
        "`sudo apt install libasound2-plugins`, or `sudo dnf install alsa-plugins-pulseaudio`."
    )


@contextmanager
def _aimed_at(device: Device, role: str) -> Iterator[None]:
    """The `pulse` device reads its target and its properties from the environment as it opens."""
    changes = {
        "PULSE_SOURCE" if device.is_input else "PULSE_SINK": device.name,
        "PULSE_PROP_OVERRIDE": f"application.name=aec-{role} {ROLE_PROPERTY}={role} node.dont-reconnect=true",
    }
    before = {name: os.environ.get(name) for name in changes}
    if device.on_server:
        os.environ.update(changes)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


@contextmanager
def _realtime() -> Iterator[None]:
    """Threads started inside inherit real-time priority, where Linux allows it. Elsewhere PortAudio sees to it."""
    if sys.platform != "linux":
        yield
        return
    before = os.sched_getscheduler(0), os.sched_getparam(0)
    with suppress(OSError):
        os.sched_setscheduler(0, os.SCHED_RR, os.sched_param(REALTIME_PRIORITY))
    try:
        yield
    finally:
        with suppress(OSError):
            os.sched_setscheduler(0, *before)

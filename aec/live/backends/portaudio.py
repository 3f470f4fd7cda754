"""Everything that touches sounddevice, whose private stream class takes our compiled callbacks."""

import atexit
import ctypes
import logging
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from aec.errors import AecError
from aec.live.backends.device import Device, DeviceError

# PortAudio's names for a server's default device: through ALSA, and in its own PulseAudio host API.
SERVER_ALIASES = ("pulse", "pipewire", "default", "Default Source", "Default Sink")
CLOSE_TIMEOUT_S = 2.0
WASAPI = "Windows WASAPI"
_UNAVAILABLE = -9985  # paDeviceUnavailable

_log = logging.getLogger(__name__)
_stuck: list["Stream"] = []  # Streams that would not close. Their callbacks may still run, so their state must live.


def library() -> Any:
    try:
        import sounddevice

        if not sounddevice._initialized:
            sounddevice._initialize()
    except OSError:
        raise AecError(
            "Live audio needs the PortAudio library, which is missing. Install it: "
            "`sudo apt install libportaudio2 libasound2-plugins` on Debian or Ubuntu, "
            "`sudo dnf install portaudio alsa-plugins-pulseaudio` on Fedora, `brew install portaudio` on macOS."
        ) from None
    except Exception as error:
        if type(error).__name__ != "PortAudioError":  # A failed import leaves no class to catch it by.
            raise
        # A build with the PulseAudio host API does not start at all without a server.
        raise DeviceError(
            f"PortAudio cannot start ({str(error).partition(': ')[2] or error}). "
            "On Linux, start PulseAudio or PipeWire. Elsewhere, restart the system's audio service."
        ) from None
    return sounddevice


def silence_alsa(nothing: Callable[[], None]) -> None:
    """ALSA prints each underrun from the audio thread. Have it call the compiled function `nothing` instead."""
    if sys.platform == "linux":
        with suppress(OSError):
            ctypes.CDLL("libasound.so.2").snd_lib_error_set_handler(nothing)


def rescan() -> None:
    """Renew PortAudio's list of devices, which it makes only once. No stream may be open."""
    if (sd := sys.modules.get("sounddevice")) and sd._initialized and not _stuck:
        sd._terminate()  # `library` starts it again.


def list_devices() -> list[Device]:
    """On Windows, WASAPI's devices come first and are the defaults. PortAudio's own choice, MME, needs long buffers."""
    sd = library()
    systems, everything = sd.query_hostapis(), sd.query_devices()
    preferred = next((system for system in systems if system["name"] == WASAPI and system["devices"]), None)
    defaults = dict(zip(("input", "output"), sd.default.device, strict=True))
    if preferred:
        defaults |= {side: index for side in defaults if (index := preferred[f"default_{side}_device"]) >= 0}
    devices = [
        Device(
            info["name"],
            side == "input",
            round(info["default_samplerate"]),
            info[f"max_{side}_channels"],
            systems[info["hostapi"]]["name"],
            info["index"],
            lowest_latency_s=info[f"default_low_{side}_latency"],
            is_default=info["index"] == defaults[side],
        )
        for info in everything
        for side in defaults
        if info[f"max_{side}_channels"]
    ]
    return sorted(devices, key=lambda device: device.system != WASAPI)


def leads_to_server(device: Device) -> bool:
    return device.system == "PulseAudio" or device.name in SERVER_ALIASES


def is_windows_input(device: Device) -> bool:
    """Such a device is opened with all its channels. Asked for mono, PortAudio may take the left one alone."""
    return device.is_input and device.system == WASAPI


def choose_format(device: Device, rate: int | None, channels: int) -> tuple[int, int]:
    """The rate and channels to open a device with: those asked for if it takes them, or else its own."""
    sd = library()
    join_com()
    check = sd.check_input_settings if device.is_input else sd.check_output_settings
    channels = device.channels if is_windows_input(device) else min(channels if device.is_input else 2, device.channels)
    for attempt in ((rate or device.rate, channels), (device.rate, channels), (device.rate, device.channels)):
        with suppress(sd.PortAudioError):
            check(device.index, samplerate=attempt[0], channels=attempt[1], dtype="float32")
            if rate and attempt[0] != rate:
                _log.info("%s refuses %d Hz, so it runs at its own %d Hz and is resampled.", device, rate, device.rate)
            return attempt
    return device.rate, channels  # Opening it will say what is wrong.


class Stream:
    """A running stream. `state` is the user data of the compiled callback at the address `code`."""

    def __init__(self, device: Device, role: str, code: int, state: Any, port: Any, buffer_s: float) -> None:
        sd = library()
        join_com()
        self.device, self.role, self.port, self._state = device, role, port, state
        self._stream = None
        open_with = partial(
            sd._StreamBase,
            "input" if device.is_input else "output",
            device=device.index,
            samplerate=port.rate,
            channels=port.channels,
            dtype="float32",
            blocksize=port.block,
            latency=max(buffer_s, device.lowest_latency_s),
            callback=sd._ffi.cast("void *", code),
            userdata=sd._ffi.cast("void *", state.address),
            wrap_callback=None,
        )
        try:
            if role == "mic" and is_windows_input(device):
                with suppress(sd.PortAudioError):  # Not every driver has a raw mode.
                    self._stream = open_with(extra_settings=_raw_mode(sd))
            self._stream = self._stream or open_with()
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


def _raw_mode(sd: Any) -> Any:
    """Settings that leave out the maker's effects. Their gain control and noise removal would distort the echo.

    The raw format may differ from the one that is listed, so Windows may convert.
    """
    settings = sd.WasapiSettings(auto_convert=True)
    settings._streaminfo.streamOption = sd._lib.eStreamOptionRaw
    return settings


def _stop_and_close(stream: Any) -> None:
    join_com()
    stream.stop()  # Aborting cancels the thread, perhaps while it holds a lock of the sound server's library.
    stream.close()


def join_com() -> None:
    """WASAPI works only on a thread that has joined COM, and PortAudio joins only the one that initialised it."""
    if sys.platform == "win32":
        ctypes.windll.ole32.CoInitializeEx(None, 0)

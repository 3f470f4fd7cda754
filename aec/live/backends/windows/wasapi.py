"""Windows' sound system, through miniaudio's C functions. Its own classes would call Python for each block."""

from contextlib import ExitStack
from typing import Any

import miniaudio

from aec.live.backends.device import Device, DeviceError
from aec.live.backends.endpoints import Endpoint
from aec.live.backends.portaudio import WASAPI, join_com
from aec.live.backends.windows.loopback_kernels import HEADER_BYTES, deliver
from aec.live.realtime.callbacks import Capture, Port
from aec.native.kernels import code_address

LEAST_BLOCK_S = 0.01  # Windows mixes this much at a time.
BUFFER_S = 0.2  # What a stall may leave waiting. It adds no latency to an input.

ffi, lib = miniaudio.ffi, miniaudio.lib


class Wasapi:
    host_api, has_loopback = WASAPI, True
    cable = "VB-CABLE from https://vb-audio.com/Cable"

    def __init__(self) -> None:
        join_com()
        self._context = ffi.new("ma_context *")
        backends = ffi.new("ma_backend[]", [lib.ma_backend_wasapi])
        if lib.ma_context_init(backends, len(backends), ffi.NULL, self._context) != lib.MA_SUCCESS:
            raise DeviceError("Windows' sound system cannot be reached. Restart the service Windows Audio.")

    def endpoints(self) -> list[Endpoint]:
        join_com()
        outputs, inputs = ffi.new("ma_device_info **"), ffi.new("ma_device_info **")
        output_count, input_count = ffi.new("ma_uint32 *"), ffi.new("ma_uint32 *")
        if lib.ma_context_get_devices(self._context, outputs, output_count, inputs, input_count) != lib.MA_SUCCESS:
            raise DeviceError("Windows did not list its sound devices. Restart the service Windows Audio.")
        return [
            _endpoint(infos[0][index], is_input)
            for is_input, infos, count in ((True, inputs, input_count), (False, outputs, output_count))
            for index in range(count[0])
        ]

    def open_loopback(self, device: Device, channels: int, block_s: float) -> "WasapiLoopback":
        return WasapiLoopback(self._context, device, channels, max(block_s, LEAST_BLOCK_S))


def _endpoint(info: Any, is_input: bool) -> Endpoint:
    uid = ffi.string(ffi.cast("wchar_t *", ffi.addressof(info.id)))
    return Endpoint(uid, ffi.string(info.name).decode(errors="replace"), is_input, bool(info.isDefault))


class WasapiLoopback:
    """It runs at the speaker's own rate. miniaudio mixes the speaker's channels down to ours."""

    role = "ref"

    def __init__(self, context: Any, device: Device, channels: int, block_s: float) -> None:
        self.device, self._context, self._block_s = device, context, block_s
        self._memory: list[Any] = []
        with ExitStack() as cleanup:
            # Many drivers send no loopback packets while nothing plays. A device with no callback plays silence.
            silence = self._make(cleanup, lib.ma_device_type_playback, 0, 0)
            self._loopback = self._make(cleanup, lib.ma_device_type_loopback, channels, code_address(deliver))
            self.port = Port(self._loopback.sampleRate, channels, block_s)
            self.capture = Capture(self.port, channels)
            ffi.cast("uintptr_t *", ffi.cast("char *", self._loopback) - HEADER_BYTES)[0] = self.capture.address
            for stream in (silence, self._loopback):
                self._check(lib.ma_device_start(stream))
            self._cleanup = cleanup.pop_all()

    @property
    def has_stopped(self) -> bool:
        return not lib.ma_device_is_started(self._loopback)

    def problem(self) -> str | None:
        return None

    def close(self) -> None:
        join_com()
        self._cleanup.close()

    def _make(self, cleanup: ExitStack, kind: int, channels: int, callback: int) -> Any:
        join_com()
        uid = ffi.new("ma_device_id *")
        ffi.buffer(uid)[:] = self.device.uid.encode("utf-16-le").ljust(ffi.sizeof("ma_device_id"), b"\0")
        config = lib.ma_device_config_init(kind)
        side = config.playback if kind == lib.ma_device_type_playback else config.capture
        side.pDeviceID, side.format, side.channels = uid, lib.ma_format_f32, channels
        config.periodSizeInMilliseconds, config.periods = round(1000 * self._block_s), round(BUFFER_S / self._block_s)
        config.dataCallback = ffi.cast("ma_device_data_proc", callback)
        config.wasapi.usage, config.wasapi.noAutoStreamRouting = lib.ma_wasapi_usage_pro_audio, True
        self._memory.append(ffi.new("char[]", HEADER_BYTES + ffi.sizeof("ma_device")))
        device = ffi.cast("ma_device *", self._memory[-1] + HEADER_BYTES)
        self._check(lib.ma_device_init(self._context, ffi.addressof(config), device))
        cleanup.callback(lib.ma_device_uninit, device)
        return device

    def _check(self, result: int) -> None:
        if result != lib.MA_SUCCESS:
            raise DeviceError(
                f"Cannot listen to {self.device.monitor_of} (miniaudio's error {result}). Check that it is plugged in, "
                "and that no program holds it in exclusive mode."
            )

"""Opens a stream on any device: a sound server's through libpulse, and others through PortAudio.

The loopbacks of Windows and macOS choose their own format, and `endpoints` opens them.
"""

from aec.clocks.ring import python_fence
from aec.live.backends import portaudio
from aec.live.backends.device import Device
from aec.live.backends.endpoints import Loopback
from aec.live.backends.pulse import stream as pulse_stream
from aec.live.realtime.callbacks import Capture, Microphone, Playback, Port, code_for

Stream = portaudio.Stream | pulse_stream.PulseStream | Loopback


def port_for(device: Device, rate: int | None, channels: int, block_s: float) -> Port:
    """A port with the format that is asked for, or the nearest that the device takes."""
    choose_format = pulse_stream.choose_format if device.on_server else portaudio.choose_format
    return Port(*choose_format(device, rate, channels), block_s)


def capture_for(device: Device, rate: int | None, channels: int, block_s: float) -> Capture:
    mixes = device.is_unmapped or portaudio.is_windows_input(device)
    return Capture(port_for(device, rate, channels, block_s), channels, mixes)


def open_stream(
    device: Device, role: str, state: Capture | Microphone | Playback, port: Port, buffer_s: float
) -> portaudio.Stream | pulse_stream.PulseStream:
    if device.on_server:
        return pulse_stream.PulseStream(device, role, code_for(state), state, port, buffer_s)
    portaudio.silence_alsa(python_fence())
    return portaudio.Stream(device, role, code_for(state), state, port, buffer_s)

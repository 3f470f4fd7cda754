"""Core Audio's callbacks, in the form of `AudioDeviceIOProc`. `tap.py` sets them up."""

from aec.dsp.common.vectors import fill
from aec.live.realtime.callbacks import Capture, capture_block
from aec.native import State, entry, kernel, span_at

SAMPLE_BYTES = 4  # Core Audio gives a callback interleaved float32.
PROBE_AMPLITUDE = 2.0**-18  # At -108 dBFS, and under half a step of 16-bit audio.
_LOW_HALF = 0xFFFFFFFF


class BufferList(State):
    """Names for an `AudioBufferList` with its first buffer. Two 32-bit fields share a word."""

    count_and_padding: int
    channels_and_bytes: int
    data: int


class Probe(State):
    """What we play on the speaker: at first a constant that is too faint to hear, and then silence."""

    frames_left: int


_list_at = BufferList.at


@entry
def deliver(
    device: int, now: int, inputs: int, input_time: int, outputs: int, output_time: int, capture: Capture
) -> int:
    frames = _frames(inputs)
    if frames > 0 and _list_at(inputs).channels_and_bytes & _LOW_HALF == capture.port.channels:
        capture_block(capture, _list_at(inputs).data, frames, 0)
    return 0


@entry
def play_probe(
    device: int, now: int, inputs: int, input_time: int, outputs: int, output_time: int, probe: Probe
) -> int:
    """Core Audio has zeroed the outputs."""
    frames = _frames(outputs)
    if frames > 0 and probe.frames_left > 0:
        first = _list_at(outputs)
        fill(span_at(first.data, (first.channels_and_bytes >> 32) // SAMPLE_BYTES), PROBE_AMPLITUDE)
        probe.frames_left -= frames
    return 0


@kernel
def _frames(address: int) -> int:
    """The frames in the first buffer of the list at `address`, or 0 if it has none."""
    if address == 0 or _list_at(address).count_and_padding & _LOW_HALF == 0 or _list_at(address).data == 0:
        return 0
    sizes = _list_at(address).channels_and_bytes
    return (sizes >> 32) // (SAMPLE_BYTES * max(sizes & _LOW_HALF, 1))

"""miniaudio's callback for a loopback. `wasapi.py` sets it up."""

from aec.live.realtime.callbacks import Capture, capture_block
from aec.native import State, UInt32, entry

HEADER_BYTES = 64  # It keeps the alignment of the device that follows it.


class DeviceHeader(State):
    """What lies just before our `ma_device`. Its own user data has no fixed place, so a kernel could not find it."""

    capture: int


_header_at, _capture_at = DeviceHeader.at, Capture.at


@entry
def deliver(device: int, output: int, samples: int, frames: UInt32) -> None:
    capture_block(_capture_at(_header_at(device - HEADER_BYTES).capture), samples, frames, 0)

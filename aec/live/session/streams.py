"""The open streams of one route, in two groups, so that the reference can be replaced while the microphone runs.

ReferenceStreams:   ref input ─────────────────────────┐
                    file or ref input ─► speaker ─ or ─┴─► reference ─┐
MicStreams:                                             microphone ───┴─► engine ─► output
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from aec.clocks.ring import FrameRing, python_fence
from aec.live.backends import endpoints
from aec.live.backends.device import Device, DeviceError
from aec.live.backends.stream import Stream, capture_for, open_stream, port_for
from aec.live.realtime import priority
from aec.live.realtime.callbacks import Microphone, Playback
from aec.live.realtime.clock_sync import OutputSync
from aec.live.realtime.processor import REF_START_TIMEOUT_S, Processor
from aec.live.session.options import Options
from aec.live.session.routing import Route

BUFFER_BLOCKS = 3  # A device's buffer, beyond the block that is being filled.
FILE_BUFFER_S = 0.12  # Latency does not matter for a file, so its playback gets a safe buffer.
TAKE_OVER_TIMEOUT_S = 2.0  # A microphone that gives no block for this long has stopped.


class StreamGroup:
    """Streams that open and close together. `options.rate` is asked of every device; with None each keeps its own."""

    def __init__(self, options: Options) -> None:
        self.open: list[Stream] = []
        self.loopback: endpoints.Loopback | None = None  # The one among them that is a loopback, if any.
        self._rate, self._block_s, self._buffer_s = options.rate, options.block_s, BUFFER_BLOCKS * options.block_s
        self._playbacks: list[Playback] = []
        self._outputs: list[OutputSync] = []
        self._ordinary_threads: set[int] = set()

    @property
    def dropouts(self) -> int:
        return sum(playback.gaps for playback in self._playbacks) + sum(stream.port.xruns for stream in self.open)

    def threads_to_promote(self) -> set[int]:
        """The audio threads, given once, when all streams flow. Until then a driver may spin, and starve others."""
        if not all(stream.port.frames for stream in self.open):
            return set()
        threads, self._ordinary_threads = self._ordinary_threads, set()
        return threads

    def sync_clocks(self) -> None:
        for output in self._outputs:
            output.update()

    def close(self) -> None:
        """Close the streams. Their dropouts are no longer counted here."""
        streams, self.open, self._playbacks, self._outputs, self.loopback = self.open, [], [], [], None
        for stream in reversed(streams):
            stream.close()

    @contextmanager
    def _opening(self) -> Iterator[None]:
        others = priority.native_threads()
        try:
            yield
        except BaseException:
            self.close()
            raise
        self._ordinary_threads = priority.native_threads() - others

    def _play(
        self, device: Device, role: str, source: FrameRing, is_live: bool, buffer_s: float
    ) -> tuple[Playback, float]:
        """Return the playback and its latency. A file starts paused."""
        port = port_for(device, self._rate, source.channels, self._block_s)
        playback = Playback(port, source, self._block_s, is_live)
        playback.paused = not is_live
        stream = open_stream(device, role, playback, port, buffer_s)
        self.open.append(stream)
        self._playbacks.append(playback)
        if is_live:
            self._outputs.append(OutputSync(playback))
        return playback, stream.latency_s


class ReferenceStreams(StreamGroup):
    """Starts at once, and fills `ring` with what the loudspeaker plays. A route with no reference leaves it empty."""

    def __init__(self, route: Route, file: FrameRing | None, rate: int, channels: int, options: Options) -> None:
        super().__init__(options)
        self.ring = file or FrameRing(rate, channels)
        self.least_hold_s = 0.0  # It is negative where we play the sound, since that is known a buffer ahead.
        file_buffer_s = max(self._buffer_s, FILE_BUFFER_S)
        with self._opening():
            if route.ref:
                self.ring = self._listen(route.ref, channels)
            if route.speaker:
                is_live = route.ref is not None
                buffer_s = 2 * self._buffer_s if is_live else file_buffer_s
                self.ring = self._play(route.speaker, "speaker", self.ring, is_live, buffer_s)[0].played
                self.least_hold_s = -buffer_s / BUFFER_BLOCKS
            if route.app_output and file:
                self._play(route.app_output, "speaker", file, False, file_buffer_s)

    def wait_until_timed(self) -> None:
        """Wait a moment for the first blocks, so that a processor can pair them with the microphone at once."""
        _wait_for(lambda: self.ring.is_timed or not self.open, REF_START_TIMEOUT_S)

    def start_file(self) -> None:
        for playback in self._playbacks:
            playback.paused = False

    def _listen(self, device: Device, channels: int) -> FrameRing:
        if device.is_loopback and (system := endpoints.system()):
            self.loopback = system.open_loopback(device, channels, self._block_s)
            self.open.append(self.loopback)
            return self.loopback.capture.ring
        capture = capture_for(device, self._rate, channels, self._block_s)
        self.open.append(open_stream(device, "ref", capture, capture.port, self._buffer_s))
        return capture.ring


class MicStreams(StreamGroup):
    """The microphone, whose callback runs a processor, and any output. Call `start` once."""

    def __init__(self, route: Route, options: Options) -> None:
        super().__init__(options)
        self.capture, self._route = capture_for(route.mic, self._rate, 1, self._block_s), route
        self.buffers_s = self._block_s  # The latency of the devices' own buffers.

    def start(self, processor: Processor) -> None:
        self._microphone, self._processors = Microphone(self.capture, processor), [processor]
        with self._opening():
            if self._route.out:
                processor.out.consumed = processor.out.written
                self.buffers_s += self._play(self._route.out, "out", processor.out, True, self._buffer_s)[1]
            self.open.append(open_stream(self._route.mic, "mic", self._microphone, self.capture.port, self._buffer_s))

    def hand_over(self, processor: Processor) -> None:
        """Have another processor go on from the microphone's next block. If none comes, the streams are closed."""
        self._processors.append(processor)
        python_fence()()
        self._microphone.wanted = processor.address
        if not _wait_for(lambda: self._microphone.processor == processor.address, TAKE_OVER_TIMEOUT_S):
            self.close()
            raise DeviceError(f"{self._route.mic} has stopped. Check that it is plugged in.")
        self._processors = [processor]


def _wait_for(condition: Callable[[], bool], timeout_s: float) -> bool:
    deadline = time.monotonic() + timeout_s
    while not (is_met := condition()) and time.monotonic() < deadline:
        time.sleep(0.002)
    return is_met

"""The open streams of one route, and the rings between them.

ref input ─────────────────────────┐
file or ref input ─► speaker ─ or ─┴─► reference ─┐
                                    microphone ───┴─► engine ─► output
"""

import math

from aec.live.backends.device import Device
from aec.live.backends.stream import Stream, open_stream, port_for
from aec.live.realtime.callbacks import Capture, Microphone, Playback, Port
from aec.live.realtime.clock_sync import OutputSync, RefSync
from aec.live.realtime.processor import REF, Controls, Processor
from aec.live.realtime.ring import FrameRing
from aec.live.session.routing import Route

BUFFER_BLOCKS = 3  # A device's buffer, beyond the block that is being filled.
FILE_BUFFER_S = 0.12  # Latency does not matter for a file, so its playback gets a safe buffer.


def least_hold_s(route: Route, plays_file: bool, block_s: float) -> float:
    """The least hold. It is negative where we play the sound, since that is known a buffer ahead of its echo."""
    return -_speaker_buffer_s(plays_file, block_s) / BUFFER_BLOCKS if route.speaker else 0.0


def _speaker_buffer_s(plays_file: bool, block_s: float) -> float:
    return max(BUFFER_BLOCKS * block_s, FILE_BUFFER_S) if plays_file else 2 * BUFFER_BLOCKS * block_s


class RouteStreams:
    """Starts at once. `rate` is asked of every device; with None each keeps its own."""

    def __init__(
        self,
        route: Route,
        controls: Controls,
        file: FrameRing | None,
        rate: int | None,
        block_s: float,
        hold_s: float,
        echo_delay_s: float,
    ) -> None:
        self.route, self._rate, self._block_s = route, rate, block_s
        self.open: list[Stream] = []
        self._outputs: list[OutputSync] = []
        self._speaker: Playback | None = None
        self._out: Playback | None = None
        try:
            self._open(controls, file, hold_s, echo_delay_s)
        except BaseException:
            self.close()
            raise

    def _open(self, controls: Controls, file: FrameRing | None, hold_s: float, echo_delay_s: float) -> None:
        route, channels = self.route, controls.tap.channels - REF
        buffer_s = BUFFER_BLOCKS * self._block_s
        ref = file or FrameRing(controls.tap.rate, channels)
        if route.ref:
            capture = self._capture(route.ref, channels)
            self._start(route.ref, "ref", capture, capture.port, buffer_s)
            ref = capture.ring
        if route.speaker:
            self._speaker = speaker = self._playback(route.speaker, ref, is_live=file is None)
            speaker.paused = file is not None
            self._start(route.speaker, "speaker", speaker, speaker.port, _speaker_buffer_s(bool(file), self._block_s))
            ref = speaker.played
        mic = self._capture(route.mic, 1)
        self.mic_port, self.processor = mic.port, Processor(controls, mic.ring, ref)
        self.processor.hold_s, self.processor.unknown_echo_s = hold_s, echo_delay_s
        if file or not (route.ref or route.speaker):
            self.processor.start_s = math.inf if file else 0.0
        self.ref_sync = RefSync(self.processor, self._block_s)
        self._buffers_s = self._block_s
        if route.out:
            controls.out.consumed = controls.out.written
            self._out = out = self._playback(route.out, self.processor.out, is_live=True)
            self._buffers_s += self._start(route.out, "out", out, out.port, buffer_s).latency_s
        self._start(route.mic, "mic", Microphone(mic, self.processor), mic.port, buffer_s)

    def sync_clocks(self) -> None:
        self.ref_sync.update()
        for output in self._outputs:
            output.update()
        if self._speaker and self.processor.alignments:
            self._speaker.paused = False

    @property
    def dropouts(self) -> int:
        gaps = sum(playback.gaps for playback in (self._speaker, self._out) if playback)
        return gaps + self.processor.ref_losses + sum(stream.port.xruns for stream in self.open)

    @property
    def latency_s(self) -> float:
        """An estimate of the way from microphone to output, without the engine's share."""
        mic, out = self.processor.mic, self.processor.out
        waiting_s = (mic.ring.written - mic.position) / mic.ring.rate
        return self._buffers_s + waiting_s + ((out.written - out.consumed) / out.rate if self._out else 0)

    def close(self) -> None:
        for stream in reversed(self.open):
            stream.close()

    def _capture(self, device: Device, channels: int) -> Capture:
        return Capture(port_for(device, self._rate, channels, self._block_s), channels, mixes=device.is_unmapped)

    def _playback(self, device: Device, source: FrameRing, is_live: bool) -> Playback:
        port = port_for(device, self._rate, source.channels, self._block_s)
        playback = Playback(port, source, self._block_s, is_live)
        if is_live:
            self._outputs.append(OutputSync(playback))
        return playback

    def _start(
        self, device: Device, role: str, state: Capture | Microphone | Playback, port: Port, buffer_s: float
    ) -> Stream:
        self.open.append(open_stream(device, role, state, port, buffer_s))
        return self.open[-1]

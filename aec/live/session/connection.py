"""One stretch of running on one route, from opening its devices to closing them."""

import logging

from aec.dsp.control.echo_path import EchoPath, proven_path
from aec.live.backends.virtual_mic import VirtualMic
from aec.live.realtime import priority
from aec.live.realtime.callbacks import SETTLING_S
from aec.live.realtime.ring import FrameRing
from aec.live.session.meters import Meters
from aec.live.session.mic_hold import HoldControl, hold_for, peak_delay_s
from aec.live.session.options import Options
from aec.live.session.routing import Route
from aec.live.session.streams import RouteStreams, least_hold_s
from aec.live.session.tuner import Tuner

_log = logging.getLogger(__name__)


class Connection:
    """Starts at once, with a fresh engine that knows `room`. For one thread at a time."""

    def __init__(
        self,
        route: Route,
        tuner: Tuner,
        channels: int,
        room: EchoPath | None,
        file: FrameRing | None,
        virtual_mic: VirtualMic | None,
        options: Options,
    ) -> None:
        self.route, self._tuner, self._source = route, tuner, virtual_mic.source if virtual_mic else None
        self._least_hold_s = least_hold_s(route, file is not None, options.block_s)
        hold_s = hold_for(room, self._least_hold_s) if room else self._least_hold_s
        self.first_path = _later(room, hold_s)
        tuner.begin(channels, self.first_path)
        self.meters, self._hold_control = Meters(tuner.engine.rate), HoldControl()
        self.load, self._load_mark = 0.0, (0, 0.0)  # The callbacks' share of one core.
        self._tap_position, self._early_gaps, self._gaps = tuner.controls.tap.written, 0, 0
        echo_delay_s = peak_delay_s(self.first_path) if self.first_path else 0.0
        others = priority.native_threads()
        self.streams = RouteStreams(route, tuner.controls, file, options.rate, options.block_s, hold_s, echo_delay_s)
        self._ordinary_threads = priority.native_threads() - others

    @property
    def dropouts(self) -> int:
        return self.streams.dropouts + self._gaps - self._early_gaps

    @property
    def latency_s(self) -> float:
        engine, out = self._tuner.engine, self._tuner.controls.out
        waiting_s = (out.written - out.consumed) / out.rate if self._source else 0.0
        # With no app on it, the virtual microphone reads nothing.
        output_s = self._source.latency_s + waiting_s * (waiting_s < SETTLING_S) if self._source else 0.0
        return self.streams.latency_s + engine.latency / engine.rate + output_s

    def room(self) -> EchoPath | None:
        return _later(proven_path(self._tuner.engine), -self.streams.processor.hold_s)

    def threads_to_promote(self) -> set[int]:
        """The audio threads, given once, when all streams flow.

        Until then a driver may spin, and starve other threads.
        """
        if not all(stream.port.frames for stream in self.streams.open):
            return set()
        threads, self._ordinary_threads = self._ordinary_threads, set()
        return threads

    def poll_signals(self) -> None:
        self.streams.sync_clocks()
        if self._source:
            self._source.sync_clock()
            self._gaps = self._source.gaps
            if self.streams.mic_port.frames < SETTLING_S * self.streams.mic_port.rate:
                self._early_gaps = self._gaps
        self._measure_load()
        tap, self._tap_position = self._tuner.controls.tap.since(self._tap_position)
        if len(tap):
            self.meters.measure(tap)
            self._adjust_hold(len(tap) / self._tuner.engine.rate)

    def _measure_load(self) -> None:
        port, (frames, busy_s) = self.streams.mic_port, self._load_mark
        if port.frames - frames >= port.rate:
            self._load_mark = port.frames, sum(stream.port.busy_s for stream in self.streams.open)
            self.load = (self._load_mark[1] - busy_s) * port.rate / (self._load_mark[0] - frames)

    def _adjust_hold(self, elapsed_s: float) -> None:
        engine, before_s = self._tuner.engine, self.streams.processor.hold_s
        hold_s = self._hold_control.better_hold_s(engine.recovery.figures(), elapsed_s, before_s, self._least_hold_s)
        if hold_s is None:
            return
        # What was learned from an echo ahead of its reference is wrong.
        if self._tuner.start_over(_later(proven_path(engine), hold_s - before_s) if hold_s < before_s else None):
            self.streams.ref_sync.hold(hold_s)
            self._hold_control = HoldControl()
            _log.info("The microphone now waits %.0f ms, so that the reference leads its echo.", max(1000 * hold_s, 0))


def _later(path: EchoPath | None, seconds: float) -> EchoPath | None:
    return path._replace(delay_s=path.delay_s + seconds) if path else None

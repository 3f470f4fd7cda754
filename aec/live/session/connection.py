"""One stretch of running on one microphone and output, from opening them to closing them."""

import logging
import math

from aec.dsp.control.echo_path import EchoPath, proven_path
from aec.dsp.control.figures import figures_of
from aec.live.backends.stream import Stream
from aec.live.backends.virtual_mic import VirtualMic
from aec.live.realtime.callbacks import SETTLING_S
from aec.live.realtime.clock_sync import RefSync
from aec.live.realtime.processor import Processor
from aec.live.session.meters import Meters
from aec.live.session.mic_hold import HoldControl, hold_for, peak_delay_s
from aec.live.session.options import Options
from aec.live.session.routing import Route
from aec.live.session.streams import MicStreams, ReferenceStreams
from aec.live.session.tuner import Tuner

_log = logging.getLogger(__name__)


class Connection:
    """Starts at once, with a fresh engine that knows `room`. It closes `reference`. For one thread at a time."""

    def __init__(
        self,
        route: Route,
        reference: ReferenceStreams,
        room: EchoPath | None,
        tuner: Tuner,
        virtual_mic: VirtualMic | None,
        options: Options,
    ) -> None:
        self._tuner, self._source, self._options = tuner, virtual_mic.source if virtual_mic else None, options
        self.load = 0.0  # The callbacks' share of one core.
        self._past_dropouts = self._early_gaps = self._gaps = self._tap_position = 0
        try:
            self.mic = MicStreams(route, options)
            self._begin(route, reference, room)
            self.mic.start(self.processor)
        except BaseException:
            reference.close()
            raise

    @property
    def streams(self) -> list[Stream]:
        """The microphone's group comes first."""
        return self.mic.open + self.reference.open

    @property
    def dropouts(self) -> int:
        streams = self._past_dropouts + self.mic.dropouts + self.reference.dropouts
        return streams + self.processor.ref_losses + self._gaps - self._early_gaps

    @property
    def backlog_s(self) -> float:
        """How much of the microphone has come, and is not cleaned yet."""
        mic = self.processor.mic
        return (mic.ring.written - mic.position) / mic.ring.rate

    @property
    def latency_s(self) -> float:
        """An estimate of the way from microphone to output."""
        engine, out, input_s = self._tuner.engine, self.processor.out, self.mic.buffers_s + self.backlog_s
        waiting_s = (out.written - out.consumed) / out.rate
        # With no app on it, the virtual microphone reads nothing.
        source_s = self._source.latency_s + waiting_s * (waiting_s < SETTLING_S) if self._source else 0.0
        return input_s + engine.latency / engine.rate + source_s + (waiting_s if self.route.out else 0.0)

    def room(self) -> EchoPath | None:
        return _later(proven_path(self._tuner.engine), -self.processor.hold_s)

    def close_reference(self) -> None:
        """The microphone goes on without it."""
        self.processor.ref_is_closed = True
        self._past_dropouts += self.reference.dropouts
        self.reference.close()

    def replace_reference(self, route: Route, reference: ReferenceStreams, room: EchoPath | None) -> None:
        """Go on with a fresh engine, and lose none of the microphone. Call `close_reference` first."""
        self._past_dropouts += self.processor.ref_losses
        self._begin(route, reference, room)
        self.mic.hand_over(self.processor)

    def close(self) -> None:
        self._past_dropouts += self.mic.dropouts
        self.mic.close()
        self.close_reference()

    def poll_signals(self) -> None:
        self._ref_sync.update()
        self.mic.sync_clocks()
        self.reference.sync_clocks()
        if self.processor.alignments:
            self.reference.start_file()
        if self._source:
            self._source.sync_clock()
            self._gaps, port = self._source.gaps, self.mic.capture.port
            if port.frames < SETTLING_S * port.rate:
                self._early_gaps = self._gaps
        self._measure_load()
        self._check_loopback()
        tap, self._tap_position = self._tuner.controls.tap.since(self._tap_position)
        if len(tap):
            self.meters.measure(tap)
            self._adjust_hold(len(tap) / self._tuner.engine.rate)

    def _begin(self, route: Route, reference: ReferenceStreams, room: EchoPath | None) -> None:
        """Make the engine and the processor for this reference."""
        tuner = self._tuner
        self.route, self.reference = route, reference
        self.ref_problem: str | None = None
        hold_s = hold_for(room, reference.least_hold_s) if room else reference.least_hold_s
        self.first_path = _later(room, hold_s)
        tuner.begin(reference.ring.channels, self.first_path)
        self.processor = processor = Processor(tuner.controls, self.mic.capture.ring, reference.ring)
        processor.hold_s = hold_s
        processor.unknown_echo_s = peak_delay_s(self.first_path) if self.first_path else 0.0
        if self._options.play or not reference.open:  # A file waits for the streams, however long they take.
            processor.start_s = math.inf if reference.open else 0.0
        self._ref_sync, self._hold_control = RefSync(processor, self._options.block_s), HoldControl()
        self.meters, self._tap_position = Meters(tuner.engine.rate), tuner.controls.tap.written
        self._load_mark = self.mic.capture.port.frames, self._busy_s()

    def _check_loopback(self) -> None:
        loopback = self.reference.loopback
        before, self.ref_problem = self.ref_problem, loopback.problem() if loopback else None
        if self.ref_problem and not before:
            _log.warning(self.ref_problem)

    def _busy_s(self) -> float:
        return sum(stream.port.busy_s for stream in self.streams)

    def _measure_load(self) -> None:
        port, (frames, busy_s) = self.mic.capture.port, self._load_mark
        if port.frames - frames >= port.rate:
            self._load_mark = port.frames, self._busy_s()
            self.load = max(self._load_mark[1] - busy_s, 0) * port.rate / (self._load_mark[0] - frames)

    def _adjust_hold(self, elapsed_s: float) -> None:
        engine, before_s = self._tuner.engine, self.processor.hold_s
        least_s = self.reference.least_hold_s
        hold_s = self._hold_control.better_hold_s(figures_of(engine), elapsed_s, before_s, least_s)
        if hold_s is None:
            return
        # What was learned from an echo ahead of its reference is wrong.
        if self._tuner.start_over(_later(proven_path(engine), hold_s - before_s) if hold_s < before_s else None):
            self._ref_sync.hold(hold_s)
            self._hold_control = HoldControl()
            _log.info("The microphone now waits %.0f ms, so that the reference leads its echo.", max(1000 * hold_s, 0))


def _later(path: EchoPath | None, seconds: float) -> EchoPath | None:
    return path._replace(delay_s=path.delay_s + seconds) if path else None

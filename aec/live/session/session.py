"""One live run: its parts, and the Python threads that poll them. Audio never waits for those threads."""

import logging
import threading
from collections.abc import Callable
from contextlib import ExitStack
from typing import Self

from aec.common.audio import MAX_RATE, MIN_RATE
from aec.config.settings import Config
from aec.errors import AecError
from aec.live.backends.pulse.server import SERVER_RATE, VIRTUAL_MIC
from aec.live.backends.virtual_mic import VirtualMic
from aec.live.realtime import priority
from aec.live.realtime.c_libraries import return_freed_arrays
from aec.live.session import meeting_recorder
from aec.live.session.device_manager import DeviceManager
from aec.live.session.meeting_recorder import MeetingRecorder, check_meeting_file
from aec.live.session.meters import Meters
from aec.live.session.options import Options
from aec.live.session.player import Player
from aec.live.session.recorder import SIGNALS, Recorder, check_targets, save_config, save_room
from aec.live.session.router import Router, ref_channels
from aec.live.session.routing import Route
from aec.live.session.status import Status
from aec.live.session.tuner import Tuner
from aec.live.session.watchdog import POLL_S
from aec.stats import engine_stats

TICK_S = 0.1  # Shorter than a ring's window, so that clock sync sees every one.
TAP_S = 2.0  # The tap's length for the meters and bypass. It is more than the longest latency.
FILES_TAP_S = 16.0  # Its length while recording: how long a slow disk may keep the recorder waiting.
MEETING_DRAIN_S = 0.05  # A gap in a recording is placed this exactly.
SAVE_S = 20.0  # The room is saved this often, in case of a kill or a flat battery.
NO_SYSTEM_SOUND = (
    "The system's sound cannot be heard here. That takes PulseAudio or PipeWire on Linux, and 14.2 or later on macOS. "
    "Start one of those, or name an input that carries the far end with --ref."
)

_log = logging.getLogger(__name__)


class Session:
    """Runs for the length of a `with` block. `load` is called again and again, to notice edited settings."""

    def __init__(self, load: Callable[[], Config], options: Options) -> None:
        self.options, self._load = options, load
        self.is_trial = self.offers_mic = False
        self.cable_advice: str | None = None  # What to install, where a call lacks its cable.
        self.app_mic: str | None = None  # The microphone to choose in an app, where the output is a cable.
        self._player: Player | None = None
        self._meeting: MeetingRecorder | None = None
        self._stopping = threading.Event()
        self._failure: Exception | None = None
        self._retunes = 0

    def __enter__(self) -> Self:
        with ExitStack() as cleanup:
            self._start(cleanup)
            self._cleanup = cleanup.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()
        if self._failure:
            raise self._failure

    @property
    def finished(self) -> bool:
        return self._stopping.is_set() or bool(self._player and self._player.finished)

    @property
    def awake(self) -> threading.Event:
        """It is clear while the devices are released, because no app records."""
        return self._router.awake

    def toggle_bypass(self) -> None:
        self.tuner.controls.bypass = not self.tuner.controls.bypass

    def status(self) -> Status:
        connection, tuner = self._router.connection, self.tuner
        engine, meters = tuner.engine, connection.meters if connection else Meters(tuner.engine.rate)
        stats = engine_stats(engine)
        without_devices = "reconnecting" if self.awake.is_set() else "waiting for an app"
        return Status(
            state=without_devices if not connection else "bypassed" if tuner.controls.bypass else stats.state,
            mic_db=meters.mic_db,
            ref_db=meters.ref_db,
            out_db=meters.out_db,
            erle_db=stats.erle_db,
            delay_ms=stats.delay_ms,
            drift_ppm=stats.drift_ppm - (1e6 * connection.processor.ref.trim if connection else 0),
            load=connection.load if connection else 0,
            slowest=max((stream.port.slowest for stream in connection.streams), default=0) if connection else 0,
            dropouts=self._router.past_dropouts + (connection.dropouts if connection else 0),
            latency_ms=1000 * connection.latency_s if connection else 0,
            problem=connection.ref_problem or stats.problem if connection else None,
            voice=engine.voice_probability * bool(connection) if engine.suppresses else None,
            removes_noise=tuner.config.noise.reduction_db > 0,
            recorded_s=self._meeting.seconds if self._meeting else None,
        )

    def _start(self, cleanup: ExitStack) -> None:
        return_freed_arrays()
        config = self._load()
        if self.options.meeting:
            check_meeting_file(self.options.meeting)
        self._player = Player(self.options.play) if self.options.play else None
        devices = self._find_devices(cleanup, config)
        options, player = self.options, self._player
        check_targets(list(options.files.values()), options.record, options.play)
        route = self._first_route(devices, config)
        self.app_mic = devices.app_mic(route) if route else None
        native_rate = player.rate if player and not devices.takes_call else route.mic.rate if route else SERVER_RATE
        rate = meeting_recorder.RATE if options.meeting else min(max(options.rate or native_rate, MIN_RATE), MAX_RATE)
        channels = ref_channels(route) if route else 1
        if player and not devices.takes_call:
            channels = min(channels, player.channels)
        self.tuner = Tuner(self._load, config, rate, channels, FILES_TAP_S if options.has_files else TAP_S)
        out = self.tuner.controls.out
        cleanup.enter_context(priority.overload_guard())
        virtual_mic = VirtualMic(out, options.block_s, options.becomes_default) if self.offers_mic else None
        if virtual_mic:
            cleanup.callback(virtual_mic.close)
        file = player.start(rate, min(channels, player.channels)) if player else None
        self._router = router = Router(devices, virtual_mic, self.tuner, file, options)
        cleanup.callback(router.disconnect)
        router.start()
        self._start_recorders(cleanup)
        cleanup.callback(router.disconnect)  # Again, to run before the recorders close, so that all files end together.
        self._repeat(cleanup, router.poll_devices, 0, when_asleep=True)
        self._repeat(cleanup, router.poll_signals, TICK_S)
        self._repeat(cleanup, router.save_room, SAVE_S)
        self._repeat(cleanup, self._poll_settings, POLL_S)
        if player:
            self._repeat(cleanup, player.fill, POLL_S)

    def _find_devices(self, cleanup: ExitStack, config: Config) -> DeviceManager:
        devices = DeviceManager(config.live, self.options)
        cleanup.callback(devices.close)
        self.offers_mic = devices.offers_mic
        if (self.options.on_demand or self.options.becomes_default) and not self.offers_mic:
            flag = "--on-demand" if self.options.on_demand else "--default"
            remedy = "Leave out --play and --out-device" if devices.has_server else "Start PulseAudio or PipeWire"
            raise AecError(f"{flag} is about {VIRTUAL_MIC}, which is offered only in a call on Linux. {remedy}.")
        if self.options.meeting and not devices.takes_call:
            raise AecError(NO_SYSTEM_SOUND)
        self.cable_advice = devices.cable_advice(config.live)
        if not self._player and (not devices.takes_call or (self.cable_advice and not self.options.has_files)):
            devices.takes_call = False
            self.options, self.is_trial = self.options.as_trial(), True
            self._player = Player(self.options.play) if self.options.play else None
        return devices

    def _first_route(self, devices: DeviceManager, config: Config) -> Route | None:
        """At login the devices may not be there yet."""
        try:
            return devices.plan(config.live)
        except AecError as error:
            if not self.options.on_demand:
                raise
            _log.warning("%s It is tried again when an app records.", error)
            return None

    def _start_recorders(self, cleanup: ExitStack) -> None:
        folder = self.options.record
        call = {signal: folder / f"{signal}.wav" for signal in SIGNALS} if folder else {}
        for paths in filter(None, (call, self.options.files)):
            recorder = Recorder(self.tuner.controls.tap, paths, self.tuner.engine.latency, exact=paths is call)
            cleanup.callback(recorder.close)
            self._repeat(cleanup, recorder.drain, POLL_S)
        if folder:
            save_config(self.tuner.config, folder / "config.yaml")
        if self.options.meeting:
            self._meeting = MeetingRecorder(self.tuner.controls.tap, self.options.meeting, self.tuner.engine.latency)
            cleanup.callback(self._meeting.close)
            self._repeat(cleanup, self._drain_meeting, MEETING_DRAIN_S)

    def _drain_meeting(self) -> None:
        connection = self._router.connection
        if self._meeting:
            self._meeting.drain(connection.backlog_s if connection else None)

    def _repeat(
        self, cleanup: ExitStack, job: Callable[[], None], interval_s: float, when_asleep: bool = False
    ) -> None:
        def loop() -> None:
            try:
                while not self._stopping.wait(interval_s):
                    job()
                    if not when_asleep:
                        self._router.wait_until_awake(self._stopping)
            except Exception as error:
                self._failure = error
                self._stop()

        thread = threading.Thread(target=loop, name=job.__name__, daemon=True)
        thread.start()
        cleanup.callback(thread.join)
        cleanup.callback(self._stop)

    def _stop(self) -> None:
        self._stopping.set()
        self._router.wake_waiters()

    def _poll_settings(self) -> None:
        with self._router.lock:
            retuned = self.tuner.poll()
            first_path, self._router.first_path = self._router.first_path, None
        if first_path and self.options.record:
            save_room(first_path, self.options.record / "room.json")
        if retuned and self.options.record:
            self._retunes += 1
            save_config(self.tuner.config, self.options.record / f"config-{self._retunes}.yaml")

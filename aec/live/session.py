"""One live run: the streams, and the Python threads that look after them. Audio never waits for these."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import Self

from aec.audio import MAX_RATE, MAX_REF_CHANNELS, MIN_RATE
from aec.canceller import engine_stats
from aec.config.settings import Config
from aec.errors import AecError
from aec.live.devices import portaudio
from aec.live.devices.manager import DeviceManager
from aec.live.devices.routing import Route
from aec.live.devices.watchdog import Watchdog
from aec.live.late_reference import HoldControl
from aec.live.meters import Meters
from aec.live.options import Options
from aec.live.player import Player
from aec.live.realtime.system import python_fence
from aec.live.recorder import SIGNALS, Recorder, check_targets, save_config
from aec.live.status import Status
from aec.live.streams import RouteStreams
from aec.live.tuner import Tuner

TICK_S = 0.1  # Shorter than a ring's window, so that clock sync misses none.
LOOK_S = 0.25  # Between looks at the devices, the settings and the files.

_log = logging.getLogger(__name__)


class Session:
    """Runs for the length of a `with` block. `load` is called again and again, to notice edited settings."""

    def __init__(self, load: Callable[[], Config], options: Options) -> None:
        self.options, self._load = options, load
        self.is_trial = False
        self._streams: RouteStreams | None = None
        self._player: Player | None = None
        self._stopping, self._reconnecting = threading.Event(), threading.Lock()
        self._failure: Exception | None = None
        self._watchdog, self._complaint = Watchdog(), ""
        self._past_dropouts = self._tap_position = self._retunes = 0
        self._load_share, self._load_mark = 0.0, (0, 0.0)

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

    def toggle_bypass(self) -> None:
        self.tuner.controls.bypass = not self.tuner.controls.bypass

    def status(self) -> Status:
        streams, engine, meters = self._streams, self.tuner.engine, self._meters
        stats = engine_stats(engine)
        return Status(
            state="reconnecting" if not streams else "bypassed" if self.tuner.controls.bypass else stats.state,
            mic_db=meters.mic_db,
            ref_db=meters.ref_db,
            out_db=meters.out_db,
            erle_db=stats.erle_db,
            delay_ms=stats.delay_ms,
            drift_ppm=stats.drift_ppm - (1e6 * streams.processor.ref.trim if streams else 0),
            load=self._load_share,
            slowest=max(stream.port.slowest for stream in streams.open) if streams else 0,
            dropouts=self._past_dropouts + (streams.dropouts if streams else 0),
            latency_ms=1000 * (streams.latency_s + engine.latency / engine.rate) if streams else 0,
            problem=stats.problem if streams else None,
        )

    def _start(self, cleanup: ExitStack) -> None:
        config = self._load()
        self._open_player(cleanup)
        self._devices = DeviceManager(config.live, self._player is None, self.options.force)
        cleanup.callback(self._devices.close)
        if not self._player and not self._devices.takes_call:
            self.options, self.is_trial = self.options.as_trial(), True
            self._open_player(cleanup)
        options, player = self.options, self._player
        check_targets(list(options.files.values()), options.record, options.play)
        self.route = route = self._devices.plan(config.live)
        rate = min(max(options.rate or (player or route.mic).rate, MIN_RATE), MAX_RATE)
        channels = min([MAX_REF_CHANNELS, *(part.channels for part in (player, route.ref, route.speaker) if part)])
        self.tuner = Tuner(self._load, config, rate, channels)
        portaudio.silence_alsa(python_fence())
        self._file = player.start(rate, channels) if player else None
        self._connect(self._devices.with_output(route, rate))
        cleanup.callback(self._disconnect)
        self._start_recorders(cleanup)
        cleanup.callback(self._disconnect)  # Ahead of the recorders too, so that all files end together.
        self._repeat(cleanup, self._look_after_devices, 0)
        self._repeat(cleanup, self._look_after_signals, TICK_S)
        self._repeat(cleanup, self._look_after_settings, LOOK_S)
        if player:
            self._repeat(cleanup, player.fill, LOOK_S)

    def _open_player(self, cleanup: ExitStack) -> None:
        if self.options.play:
            self._player = Player(self.options.play)
            cleanup.callback(self._player.close)

    def _start_recorders(self, cleanup: ExitStack) -> None:
        folder = self.options.record
        call = {signal: folder / f"{signal}.wav" for signal in SIGNALS} if folder else {}
        for paths in filter(None, (call, self.options.files)):
            recorder = Recorder(self.tuner.controls.tap, paths, self.tuner.engine.latency, exact=paths is call)
            cleanup.callback(recorder.close)
            self._repeat(cleanup, recorder.drain, LOOK_S)
        if folder:
            save_config(self.tuner.config, folder / "config.yaml")

    def _repeat(self, cleanup: ExitStack, job: Callable[[], None], interval_s: float) -> None:
        def loop() -> None:
            try:
                while not self._stopping.wait(interval_s):
                    job()
            except Exception as error:
                self._failure = error
                self._stopping.set()

        thread = threading.Thread(target=loop, name=job.__name__, daemon=True)
        thread.start()
        cleanup.callback(thread.join)
        cleanup.callback(self._stopping.set)

    def _connect(self, route: Route) -> None:
        tuner = self.tuner
        with self._reconnecting:
            if _room(route) != _room(self.route):
                tuner.forget_room()
            self._meters, self._hold_control = Meters(tuner.engine.rate), HoldControl()
            self._streams = RouteStreams(
                route, tuner.controls, self._file, self.options.rate, self.options.block_ms / 1000
            )
            self.route, self._names, self._complaint = route, tuner.config.live, ""
            self._load_mark, self._next_look = (0, 0.0), time.monotonic() + LOOK_S
        _log.info("Running at %d Hz with %s.", tuner.engine.rate, route)
        if not route.ref and not route.speaker:
            _log.warning("There is no speaker, so the microphone passes as it is until one is plugged in.")

    def _disconnect(self) -> None:
        streams, self._streams = self._streams, None
        if streams:
            self._past_dropouts += streams.dropouts
            streams.close()

    def _look_after_devices(self) -> None:
        try:
            changed = self._devices.wait_for_change(LOOK_S)
            if self._streams and time.monotonic() >= self._next_look:
                self._next_look = time.monotonic() + 0.9 * LOOK_S
                if stream := self._watchdog.stalled(self._streams.open):
                    _log.warning("%s has stopped. Check that it is plugged in. Reconnecting.", stream.device)
                    self._disconnect()
            if changed or not self._streams or self._names != self.tuner.config.live:
                self._reroute()
        except AecError as error:
            self._disconnect()
            if str(error) != self._complaint:
                self._complaint = str(error)
                _log.warning("%s Waiting to reconnect.", error)
            self._stopping.wait(2 * LOOK_S)

    def _reroute(self) -> None:
        if not self._streams:
            portaudio.rescan()
        names = self.tuner.config.live
        try:
            route = self._devices.plan(names)
        except AecError as error:
            if names == self._names or not self._streams:
                raise
            if str(error) != self._complaint:
                self._complaint = str(error)
                _log.warning("%s The last good devices stay.", error)
            route, names = self._devices.plan(self._names), self._names
        route = self._devices.with_output(route, self.tuner.engine.rate)
        if self._streams and route != self.route:
            _log.info("The devices have changed. Reconnecting.")
            self._disconnect()
        if not self._streams:
            self._connect(route)
        self._names = names
        self._devices.pin(route)

    def _look_after_signals(self) -> None:
        streams = self._streams
        tap, self._tap_position = self.tuner.controls.tap.since(self._tap_position)
        if streams is None:
            return
        streams.sync_clocks()
        port, (frames, busy_s) = streams.mic_port, self._load_mark
        if port.frames - frames >= port.rate:
            self._load_mark = port.frames, sum(stream.port.busy_s for stream in streams.open)
            self._load_share = (self._load_mark[1] - busy_s) * port.rate / (self._load_mark[0] - frames)
        if not len(tap):
            return
        self._meters.measure(tap)
        self._adjust_hold(streams, len(tap) / self.tuner.engine.rate)

    def _adjust_hold(self, streams: RouteStreams, elapsed_s: float) -> None:
        figures, before_s = self.tuner.engine.linear.figures(), streams.processor.hold_s
        hold_s = self._hold_control.better_hold_s(figures, elapsed_s, before_s, streams.least_hold_s)
        if hold_s is None:
            return
        with self._reconnecting:
            # What was learned from an echo ahead of its reference is wrong.
            if not self.tuner.start_over(keeps_room=hold_s < before_s):
                return
        streams.ref_sync.hold(hold_s)
        self._hold_control = HoldControl()
        _log.info("The microphone now waits %.0f ms, so that the reference leads its echo.", max(1000 * hold_s, 0))

    def _look_after_settings(self) -> None:
        with self._reconnecting:
            retuned = self.tuner.poll()
        if retuned and self.options.record:
            self._retunes += 1
            save_config(self.tuner.config, self.options.record / f"config-{self._retunes}.yaml")


def _room(route: Route) -> list[str | None]:
    """The devices on which the echo path depends."""
    return [device.name if device else None for device in (route.mic, route.ref, route.speaker)]

"""Keeps a run connected to the right devices, or to none while no app wants the microphone."""

import logging
import math
import threading
import time

from aec.clocks.ring import FrameRing
from aec.common.audio import MAX_REF_CHANNELS
from aec.common.resources import state_folder
from aec.config.settings import Live
from aec.dsp.control.echo_path import EchoPath
from aec.errors import AecError
from aec.live.backends.device import DeviceError
from aec.live.backends.pulse.server import VIRTUAL_MIC
from aec.live.backends.virtual_mic import VirtualMic
from aec.live.realtime import priority
from aec.live.session.connection import Connection
from aec.live.session.device_manager import DeviceManager
from aec.live.session.options import Options
from aec.live.session.routing import NoReference, Route
from aec.live.session.saved_rooms import SavedRooms
from aec.live.session.streams import ReferenceStreams
from aec.live.session.tuner import Tuner
from aec.live.session.watchdog import POLL_S, Watchdog

IDLE_POLL_S = 1.0  # With no app, polling only notices the end of the run. The server announces a new app at once.
RETRY_S = 0.5
REF_RETRY_S = 2.0  # The microphone works meanwhile, so there is less hurry.
LINGER_S = 1.0  # Apps close and reopen a microphone as they set up a call.
UNCANCELLED = "Until then, the microphone passes as it is."
OTHER_SPEAKER = (
    "An app plays on %s, whose echo is not cancelled. If that is your call, make it the default speaker, "
    "or name it with --speaker."
)

_log = logging.getLogger(__name__)


def ref_channels(route: Route) -> int:
    return min([MAX_REF_CHANNELS, *(device.channels for device in (route.ref, route.speaker) if device)])


class Router:
    """One thread polls the devices. `lock` keeps the others out while the connection or its engine changes."""

    def __init__(
        self,
        devices: DeviceManager,
        virtual_mic: VirtualMic | None,
        tuner: Tuner,
        file: FrameRing | None,
        options: Options,
    ) -> None:
        self.connection: Connection | None = None
        self.first_path: EchoPath | None = None  # What the run's first engine knew.
        self.lock, self.awake, self.past_dropouts = threading.RLock(), threading.Event(), 0
        self._devices, self._virtual_mic, self._tuner = devices, virtual_mic, tuner
        self._file, self._options = file, options
        self._rooms = SavedRooms(state_folder() / "rooms")
        self._names, self._last_warning = tuner.config.live, ""
        self._mic_watchdog, self._ref_watchdog = Watchdog(), Watchdog(backs_off=True)
        self._next_poll_s = self._wanted_until_s = 0.0
        self._retry_ref_s = math.inf  # When to open the reference again, if it has stopped or would not open.
        self._failed_route: Route | None = None  # The route whose reference that is.
        self._needs_reference = True  # A run does not start without it, and a file is not played.
        self._is_settled = self._serves_meter = False
        self._other_speakers: set[str] = set()  # The speakers that were warned of on this connection.
        self._awake_changed = threading.Condition()

    def start(self) -> None:
        """Connect for the first time. It raises the errors that `poll_devices` would log and retry."""
        self._poll_server()
        if not self._options.on_demand:
            self._follow_demand()
            self._reroute()
        self._needs_reference = self._file is not None

    def poll_devices(self) -> None:
        try:
            if self._is_settled and self._devices.wait_for_change(POLL_S if self.awake.is_set() else IDLE_POLL_S):
                self._is_settled = False
            if not self._is_settled:
                self._poll_server()
            self._watch_streams()
            is_wanted = self._follow_demand()
            is_due = not self._is_settled or not self.connection or self._names != self._tuner.config.live
            if is_wanted and (is_due or time.monotonic() >= self._retry_ref_s):
                self._reroute()
            self._is_settled = True
        except AecError as error:
            self.disconnect()
            self._is_settled = False
            self._warn_once(error, "Waiting to reconnect.")
            time.sleep(RETRY_S)

    def poll_signals(self) -> None:
        with self.lock:
            if self.connection:
                self.connection.poll_signals()

    def save_room(self) -> None:
        with self.lock:
            connection = self.connection
            room = connection.room() if connection and self._remembers else None
        if connection and room:
            self._rooms.save(connection.route, room)

    def disconnect(self) -> None:
        if connection := self.connection:
            with self.lock:
                connection.close()
                self.save_room()
                self.connection, self.past_dropouts = None, self.past_dropouts + connection.dropouts

    def wait_until_awake(self, stopping: threading.Event) -> None:
        """After setting `stopping`, call `wake_waiters`."""
        with self._awake_changed:
            self._awake_changed.wait_for(lambda: self.awake.is_set() or stopping.is_set())

    def wake_waiters(self) -> None:
        with self._awake_changed:
            self._awake_changed.notify_all()

    @property
    def _remembers(self) -> bool:
        return self._options.remembers_rooms and self._tuner.config.step_control.enabled

    @property
    def _is_recorded(self) -> bool:
        """Whether more than a level meter wants the microphone."""
        return not (self._virtual_mic and self._options.on_demand) or self._virtual_mic.has_apps

    def _poll_server(self) -> None:
        if self._virtual_mic:
            source = self._virtual_mic.source
            self._virtual_mic.look(self._devices.server())
            if self._virtual_mic.source is not source:
                self.disconnect()
            # Opening a Bluetooth microphone drops its headphones to telephone quality. A level meter is not worth that.
            self._serves_meter = self._virtual_mic.has_meters and not self._devices.mic_is_bluetooth(self._names)

    def _follow_demand(self) -> bool:
        """Return whether the microphone is wanted now. Open devices linger for a moment after that."""
        virtual_mic, now_s = self._virtual_mic, time.monotonic()
        is_wanted = self._is_recorded or self._serves_meter
        if is_wanted:
            self._wanted_until_s = now_s + LINGER_S
        if now_s < self._wanted_until_s:
            self.awake.set()
            self.wake_waiters()
        elif self.awake.is_set():
            self.awake.clear()
            self.disconnect()
            self._last_warning = ""
            _log.info("No app records from %s, so the microphone is released.", VIRTUAL_MIC)
        if virtual_mic and virtual_mic.source:
            virtual_mic.source.set_running(self.awake.is_set())
        return is_wanted

    def _watch_streams(self) -> None:
        if not (connection := self.connection) or time.monotonic() < self._next_poll_s:
            return
        self._next_poll_s = time.monotonic() + 0.9 * POLL_S
        priority.make_realtime(connection.mic.threads_to_promote() | connection.reference.threads_to_promote())
        if stream := self._mic_watchdog.stalled(connection.mic) or self._ref_watchdog.stalled(connection.reference):
            _log.warning("%s has stopped. Check that it is plugged in. Reconnecting.", stream.device)
            if stream in connection.mic.open or self._needs_reference:
                self.disconnect()
            else:
                self._close_reference(connection)
                self._failed_route, self._retry_ref_s = connection.route, time.monotonic()

    def _reroute(self) -> None:
        route, names = self._plan()
        connection = self.connection
        if connection and route != connection.route and not self._keeps_mic(connection.route, route):
            _log.info("The devices have changed. Reconnecting.")
            self.disconnect()
            connection, (route, names) = None, self._plan()
        if not connection:
            if self._is_recorded or not route.mic.is_bluetooth:  # It may have come since the server was last polled.
                self._connect(route)
        elif time.monotonic() >= self._retry_ref_s or route not in (connection.route, self._failed_route):
            self._replace_reference(connection, route)
        self._names = names
        self._devices.reset_stream_levels()
        if route.ref and route.ref.on_server and route.ref.monitor_of and not names.ref:
            self._warn_of_other_speakers(route.ref.monitor_of)

    def _plan(self) -> tuple[Route, Live]:
        """The route, and the names that it follows: the edited ones if they work, or else the last good ones."""
        names, rescan = self._tuner.config.live, not self.connection
        if names != self._names:
            try:
                return self._devices.plan(names, rescan), names
            except AecError as error:
                self._warn_once(error, "The last good devices stay.")
        try:
            return self._devices.plan(self._names, rescan), self._names
        except NoReference as error:
            if self._needs_reference:
                raise
            self._warn_once(error, UNCANCELLED)
            return error.route, self._names

    def _keeps_mic(self, old: Route, new: Route) -> bool:
        """Whether only the reference differs, and can be opened while the microphone runs."""
        is_listed = not any(device.needs_rescan for device in new.roles().values())
        return is_listed and not self._needs_reference and old.without_reference() == new.without_reference()

    def _warn_of_other_speakers(self, speaker: str) -> None:
        """Warn if an app plays on another speaker while ours is idle.

        If ours plays too, the other may be a virtual output that feeds it, such as an equaliser's.
        """
        playing = self._devices.server().playing_outputs()
        for name in set() if speaker in playing else playing.keys() - self._other_speakers:
            self._other_speakers.add(name)
            _log.warning(OTHER_SPEAKER, playing[name])

    def _connect(self, planned: Route) -> None:
        route, reference = self._open_reference(planned)
        room, virtual_mic = self._saved_room(route), None if route.out else self._virtual_mic
        with self.lock:
            is_first = not self._tuner.controls.tap.written
            self.connection = Connection(route, reference, room, self._tuner, virtual_mic, self._options)
            self.first_path = self.connection.first_path if is_first else self.first_path
        self._announce(route, room)

    def _replace_reference(self, connection: Connection, planned: Route) -> None:
        """The microphone runs all the while, however long the reference takes to close and to open."""
        self._close_reference(connection)
        route, reference = self._open_reference(planned)
        if not reference.open and route == connection.route:
            return
        room = self._saved_room(route)
        reference.wait_until_timed()
        with self.lock:
            connection.replace_reference(route, reference, room)
        self._announce(route, room)

    def _close_reference(self, connection: Connection) -> None:
        with self.lock:
            connection.close_reference()
        self.save_room()

    def _open_reference(self, route: Route) -> tuple[Route, ReferenceStreams]:
        """Return the route too. It has no reference if that would not open."""
        engine, options = self._tuner.engine, self._options
        channels = engine.channels if options.has_files else ref_channels(route)  # A file's channels cannot change.
        self._failed_route, self._retry_ref_s = None, math.inf
        try:
            return route, ReferenceStreams(route, self._file, engine.rate, channels, options)
        except DeviceError as error:
            if self._needs_reference:
                raise
            self._warn_once(error, UNCANCELLED)
            self._failed_route, self._retry_ref_s = route, time.monotonic() + REF_RETRY_S
            bare = route.without_reference()
            return bare, ReferenceStreams(bare, None, engine.rate, channels, options)

    def _saved_room(self, route: Route) -> EchoPath | None:
        return self._rooms.load(route) if self._remembers else None

    def _announce(self, route: Route, room: EchoPath | None) -> None:
        self._next_poll_s, self._other_speakers = 0.0, set()
        output = f"; output: {VIRTUAL_MIC}" if self._virtual_mic and not route.out else ""
        _log.info("Running at %d Hz with %s%s.", self._tuner.engine.rate, route, output)
        if room:
            _log.info("The room is known from before.")
        if route.ref or route.speaker:
            self._last_warning = ""
        elif not self._last_warning.endswith(UNCANCELLED):
            _log.warning("There is no speaker, so the microphone passes as it is until one is plugged in.")

    def _warn_once(self, error: AecError, consequence: str) -> None:
        if (warning := f"{error} {consequence}") != self._last_warning:
            self._last_warning = warning
            _log.warning("%s", warning)

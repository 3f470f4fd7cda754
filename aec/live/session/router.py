"""Keeps a run connected to the right devices, or to none while no app wants the microphone."""

import logging
import threading
import time

from aec.common.audio import MAX_REF_CHANNELS
from aec.common.resources import state_folder
from aec.dsp.control.echo_path import EchoPath
from aec.errors import AecError
from aec.live.backends.pulse.server import VIRTUAL_MIC
from aec.live.backends.virtual_mic import VirtualMic
from aec.live.realtime import priority
from aec.live.realtime.ring import FrameRing
from aec.live.session.connection import Connection
from aec.live.session.device_manager import DeviceManager
from aec.live.session.options import Options
from aec.live.session.routing import Route
from aec.live.session.saved_rooms import SavedRooms
from aec.live.session.tuner import Tuner
from aec.live.session.watchdog import Watchdog

POLL_S = 0.25  # The time between looks at the devices, the settings and the files.
IDLE_POLL_S = 1.0  # With no app, polling only notices the end of the run. The server announces a new app at once.
RETRY_S = 0.5
LINGER_S = 1.0  # Apps close and reopen a microphone as they set up a call.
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
        self._names, self._watchdog, self._last_warning = tuner.config.live, Watchdog(), ""
        self._next_poll_s = self._wanted_until_s = 0.0
        self._is_settled = False
        self._other_speakers: set[str] = set()  # The speakers that were warned of on this connection.
        self._awake_changed = threading.Condition()

    def start(self) -> None:
        """Connect for the first time. It raises the errors that `poll_devices` would log and retry."""
        self._poll_server()
        if not self._options.on_demand:
            self._follow_demand()
            self._reroute()

    def poll_devices(self) -> None:
        try:
            if self._is_settled and self._devices.wait_for_change(POLL_S if self.awake.is_set() else IDLE_POLL_S):
                self._is_settled = False
            if not self._is_settled:
                self._poll_server()
            self._watch_streams()
            self._follow_demand()
            is_due = not self._is_settled or not self.connection or self._names != self._tuner.config.live
            if self.awake.is_set() and is_due:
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
                connection.streams.close()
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

    def _poll_server(self) -> None:
        if self._virtual_mic:
            source = self._virtual_mic.source
            self._virtual_mic.look(self._devices.server())
            if self._virtual_mic.source is not source:
                self.disconnect()

    def _follow_demand(self) -> None:
        virtual_mic, now_s = self._virtual_mic, time.monotonic()
        if not (virtual_mic and self._options.on_demand) or virtual_mic.is_in_use:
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

    def _watch_streams(self) -> None:
        if self.connection and time.monotonic() >= self._next_poll_s:
            self._next_poll_s = time.monotonic() + 0.9 * POLL_S
            priority.make_realtime(self.connection.threads_to_promote())
            if stream := self._watchdog.stalled(self.connection.streams.open):
                _log.warning("%s has stopped. Check that it is plugged in. Reconnecting.", stream.device)
                self.disconnect()

    def _reroute(self) -> None:
        names = self._tuner.config.live
        try:
            route = self._devices.plan(names, rescan=not self.connection)
        except AecError as error:
            if names == self._names:
                raise
            self._warn_once(error, "The last good devices stay.")
            route, names = self._devices.plan(self._names), self._names
        if self.connection and route != self.connection.route:
            _log.info("The devices have changed. Reconnecting.")
            self.disconnect()
        if not self.connection:
            self._connect(route)
        self._names = names
        self._devices.reset_stream_levels()
        if route.ref and route.ref.monitor_of and not names.ref:
            self._warn_of_other_speakers(route.ref.monitor_of)

    def _warn_of_other_speakers(self, speaker: str) -> None:
        """Warn if an app plays on another speaker while ours is idle.

        If ours plays too, the other may be a virtual output that feeds it, such as an equaliser's.
        """
        playing = self._devices.server().playing_outputs()
        for name in set() if speaker in playing else playing.keys() - self._other_speakers:
            self._other_speakers.add(name)
            _log.warning(OTHER_SPEAKER, playing[name])

    def _connect(self, route: Route) -> None:
        tuner, options = self._tuner, self._options
        # A file's channels cannot change.
        channels = tuner.engine.channels if options.has_files else ref_channels(route)
        room = self._rooms.load(route) if self._remembers else None
        virtual_mic = None if route.out else self._virtual_mic
        with self.lock:
            is_first = not tuner.controls.tap.written
            self.connection = Connection(route, tuner, channels, room, self._file, virtual_mic, options)
            self.first_path = self.connection.first_path if is_first else self.first_path
        self._last_warning, self._next_poll_s, self._other_speakers = "", 0.0, set()
        _log.info(
            "Running at %d Hz with %s%s.", tuner.engine.rate, route, f"; output: {VIRTUAL_MIC}" * bool(virtual_mic)
        )
        if room:
            _log.info("The room is known from before.")
        if not route.ref and not route.speaker:
            _log.warning("There is no speaker, so the microphone passes as it is until one is plugged in.")

    def _warn_once(self, error: AecError, consequence: str) -> None:
        if str(error) != self._last_warning:
            self._last_warning = str(error)
            _log.warning("%s %s", error, consequence)

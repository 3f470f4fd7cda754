"""Keeps aec_mic, the microphone that apps record from, on the server for the length of a run.

It stays whatever the real devices and the server do. It has no output behind it, so no app's sound can reach it.
"""

import logging
import time
from contextlib import suppress
from typing import Any

from aec.clocks.ring import FrameRing
from aec.live.backends.device import Device, DeviceError, default_device
from aec.live.backends.pipewire.source import PipeWireSource
from aec.live.backends.pulse.default_mic import DefaultMic
from aec.live.backends.pulse.pipe_source import PipeSource
from aec.live.backends.pulse.server import ELSEWHERE, VIRTUAL_MIC, Server, is_level_meter

APPEAR_TIMEOUT_S = 5.0
MUTED = f"{VIRTUAL_MIC} is muted, so apps hear nothing. Unmute it in the system's sound settings."

_log = logging.getLogger(__name__)


class VirtualMic:
    """Gives apps what is written to `ring`. For the thread that has the server."""

    def __init__(self, ring: FrameRing, block_s: float, becomes_default: bool) -> None:
        self.source: PipeSource | PipeWireSource | None = None
        self.has_apps = self.has_meters = False  # Whether an app records from it, and whether a level meter does.
        self._ring, self._block_s, self._becomes_default = ring, block_s, becomes_default
        self._default = DefaultMic(becomes_default)
        self._server: Server | None = None
        self._mic: Device | None = None  # The real microphone, at the last look. `_apps` has the apps' streams then.
        self._apps: set[int] = set()
        self._to_bring_back: set[int] = set()
        self._is_muted = False
        self._has_volume = False  # PipeWire 1.x shows a volume of zero until the first app is linked.

    def look(self, server: Server) -> None:
        """Call it after each change on the server."""
        if server is not self._server or not (listed := server.source(VIRTUAL_MIC)):
            listed = self._make(server)
        if not listed:
            return
        recordings = self._keep_apps(server, listed.index)
        are_meters = {is_level_meter(recording) for recording in recordings if not recording.corked}
        self.has_apps, self.has_meters = False in are_meters, True in are_meters
        if server.name == "PulseAudio":
            self._default.look(server)
        self._has_volume |= bool(listed.volume.value_flat)
        is_turned_down = self._has_volume and not listed.volume.value_flat
        was_muted, self._is_muted = self._is_muted, bool(listed.mute) or is_turned_down
        if self._is_muted and not was_muted:
            _log.warning(MUTED)

    def close(self) -> None:
        """Leave the server as it was found."""
        if self._server and self._server.name == "PulseAudio":
            with suppress(DeviceError):
                self._default.give_back(self._server)
        self._remove()

    def _keep_apps(self, server: Server, ours: int) -> list[Any]:
        """Move apps back to our source, and return their streams.

        While real microphones come and go, ours may be the default for a moment, and its apps then follow the default
        away. A move back lasts only once ours is no longer the default.
        """
        mic = default_device(server.devices(), is_input=True)
        if mic != self._mic or not mic:
            self._to_bring_back |= self._apps
        if mic and self._to_bring_back and not server.is_default(VIRTUAL_MIC):
            while self._to_bring_back:
                server.move_recording(self._to_bring_back.pop(), ours)
        recordings = server.recordings(ours)
        self._mic, self._apps = mic, {recording.index for recording in recordings}
        return recordings

    def _make(self, server: Server) -> Any:
        """Make the source. Return its entry in the server's list, with the level that it was given."""
        self._remove()
        server.claim()
        if is_pulseaudio := server.name == "PulseAudio":
            self._default.prepare(server)
        # These apps have waited since an earlier run.
        waiting = {recording.index for recording in server.recordings_meant_for(VIRTUAL_MIC)}
        if server.unload_virtual_mic():
            _log.info("Cleared the %s that an earlier run left behind.", VIRTUAL_MIC)
        if is_pulseaudio:
            self.source = PipeSource(server, self._ring, self._block_s)
        else:
            self.source = PipeWireSource(self._ring, self._block_s, self._becomes_default)
        deadline = time.monotonic() + APPEAR_TIMEOUT_S
        while not (listed := server.source(VIRTUAL_MIC)):
            if time.monotonic() > deadline:
                self._remove()
                raise DeviceError(f"{server.name} did not make {VIRTUAL_MIC}. {ELSEWHERE}")
            time.sleep(0.01)
        # A level that the server remembers from an earlier run is dropped, but a mute during this one holds.
        server.reset_level(listed, mute=self._is_muted)
        if is_pulseaudio:
            self._default.settle(server)
        self._server, self._apps, self._to_bring_back, self._has_volume = server, set(), waiting, False
        return server.source(VIRTUAL_MIC)

    def _remove(self) -> None:
        source, self.source, self._server = self.source, None, None
        if source:
            with suppress(DeviceError):
                source.close()

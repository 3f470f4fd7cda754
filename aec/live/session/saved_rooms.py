"""Remembers the room of each microphone and speaker, in the user's state folder."""

import hashlib
import logging
import os
from contextlib import suppress
from pathlib import Path

from aec.dsp.control.echo_path import EchoPath
from aec.errors import AecError
from aec.files import make_folder
from aec.live.session.routing import Route
from aec.room import Room, path_in

_log = logging.getLogger(__name__)


class SavedRooms:
    """A saved path's delay is that between the devices, as it would be if the microphone were not held."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._last_warning = folder, ""
        self._known: dict[Path, EchoPath] = {}  # So that a run remembers even where nothing can be written.

    def load(self, route: Route) -> EchoPath | None:
        file = self._file(route)
        if file not in self._known and os.path.lexists(file):
            try:
                self._known[file] = path_in(file)
            except AecError:
                _log.warning("The saved room %s is damaged, so it was dropped. The room will be learned again.", file)
                with suppress(OSError):
                    file.unlink()
        return self._known.get(file)

    def save(self, route: Route, path: EchoPath) -> None:
        file = self._file(route)
        self._known[file] = path
        try:
            make_folder(self._folder)
            Room(path).save(file)
        except AecError as error:
            if str(error) != self._last_warning:
                self._last_warning = str(error)
                _log.warning("The room is not saved for later runs. %s", error)

    def _file(self, route: Route) -> Path:
        names = "\0".join(route.echo_devices).encode(errors="replace")
        return self._folder / f"{hashlib.sha256(names).hexdigest()[:16]}.json"

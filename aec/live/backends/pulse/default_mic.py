"""Makes aec_mic the default microphone on PulseAudio where that is wanted, and always gives the default back.

On PipeWire the node's priority does that, and nothing has to be given back.
"""

import logging
from contextlib import suppress

from aec.common.resources import state_folder
from aec.errors import AecError
from aec.files import make_folder, whole_file
from aec.live.backends.device import default_device
from aec.live.backends.pulse.server import VIRTUAL_MIC, Server

_log = logging.getLogger(__name__)


class DefaultMic:
    """While aec_mic is the default, a file names the real microphone, for the next start if this one is killed."""

    def __init__(self, takes_over: bool) -> None:
        self._takes_over, self._is_ours = takes_over, False
        self._note, self._noted = state_folder() / "default-microphone", ""

    def prepare(self, server: Server) -> None:
        """Call it before aec_mic is made, and before one that a killed run left is cleared."""
        server.devices()  # Notes the default microphone, before ours can replace it.
        if server.source(VIRTUAL_MIC) and not server.is_default(VIRTUAL_MIC):
            self._write_note("")  # The user has chosen another since the kill.

    def settle(self, server: Server) -> None:
        """Call it when aec_mic has just appeared. The server may make it the default, as new or as remembered."""
        if not self._noted and server.is_default(VIRTUAL_MIC) and (before_kill := self._read_note()):
            server.chosen_mic = before_kill
        if self._takes_over or self._is_ours:
            self._take(server)
        else:
            self.give_back(server)

    def look(self, server: Server) -> None:
        """Under --default, a microphone that becomes the default becomes our input, and aec_mic stays the default."""
        self._is_ours = server.is_default(VIRTUAL_MIC)
        if self._is_ours:
            self._write_note(server.chosen_mic)
        elif self._takes_over:
            self._take(server)
        elif self._noted:
            self._write_note("")

    def give_back(self, server: Server) -> None:
        if server.is_default(VIRTUAL_MIC):
            if not (real := default_device(server.devices(), is_input=True)):
                return
            server.set_default_mic(real.name)
        self._write_note("")

    def _take(self, server: Server) -> None:
        server.devices()  # Notes the microphone that it replaces.
        self._write_note(server.chosen_mic)
        server.set_default_mic(VIRTUAL_MIC)

    def _read_note(self) -> str:
        with suppress(OSError, UnicodeError):
            return self._note.read_text("utf-8").strip()
        return ""

    def _write_note(self, name: str) -> None:
        before, self._noted = self._noted, name
        if not name:
            with suppress(OSError):
                self._note.unlink()
        elif name != before:
            try:
                make_folder(self._note.parent)
                with whole_file(self._note) as partial:
                    partial.write_text(name + "\n", "utf-8")
            except AecError as error:
                _log.warning("%s If this run is killed, choose the default microphone again yourself.", error)

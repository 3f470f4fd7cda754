"""The virtual microphone on PulseAudio: a source that reads a pipe."""

import os
import tempfile
import threading
from pathlib import Path

from aec.clocks.ring import FrameRing
from aec.live.backends.device import DeviceError
from aec.live.backends.pulse.pipe_kernels import PIPE_BYTES, PipeWriter, run_pipe_writer
from aec.live.backends.pulse.server import DESCRIPTION, ELSEWHERE, VIRTUAL_MIC, Server
from aec.live.realtime import priority


class PipeSource:
    gaps = 0  # Apps get late sound late, and none is lost.
    latency_s = 0.0

    def __init__(self, server: Server, ring: FrameRing, block_s: float) -> None:
        import fcntl

        self._server = server
        self._thread: threading.Thread | None = None
        try:
            # Once both ends are open the pipe needs no name, so a kill leaves no file.
            with tempfile.TemporaryDirectory(prefix="aec-", dir=_shared_folder()) as folder:
                path = Path(folder, VIRTUAL_MIC)
                server.load_module(
                    "module-pipe-source",
                    f'source_name={VIRTUAL_MIC} file="{path}" rate={ring.rate} channels=1 channel_map=mono '
                    f"format=float32le source_properties=\"device.description='{DESCRIPTION}' device.class=filter\"",
                )
                pipe = os.open(path, os.O_RDWR | os.O_NONBLOCK)
        except (OSError, DeviceError):
            server.unload_virtual_mic()
            raise DeviceError(f"PulseAudio could not make {VIRTUAL_MIC}. {ELSEWHERE}") from None
        fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, PIPE_BYTES)  # type: ignore[attr-defined, unused-ignore]
        self._writer = PipeWriter(ring, pipe, poll_s=min(block_s / 2, 0.005))

    def set_running(self, running: bool) -> None:
        if running and not self._thread:
            self._writer.stopping = False
            self._thread = threading.Thread(target=run_pipe_writer, args=(self._writer,), name=VIRTUAL_MIC, daemon=True)
            self._thread.start()
            priority.make_realtime({self._thread.native_id or 0})
        elif self._thread and not running:
            self._writer.stopping = True
            self._thread.join()
            self._thread = None

    def sync_clock(self) -> None:
        """A pipe has no clock."""

    def close(self) -> None:
        self.set_running(False)
        os.close(self._writer.pipe)
        self._server.unload_virtual_mic()


def _shared_folder() -> str | None:
    """The server may have a /tmp of its own, but it sees the user's runtime folder."""
    folder = os.environ.get("XDG_RUNTIME_DIR")
    return folder if folder and os.access(folder, os.W_OK) else None

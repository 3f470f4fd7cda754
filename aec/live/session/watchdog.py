"""Notices a stream that has stopped, which a device does not always report."""

from aec.live.backends.stream import Stream
from aec.live.session.streams import StreamGroup

POLL_S = 0.25  # The time between looks at the devices, the settings and the files.
STALL_POLLS = 8  # Counted in polls, not seconds, so that waking from sleep is no stall.
MOST_POLLS = 240


class Watchdog:
    """Watches one group of streams, and those that replace it.

    With `backs_off` it waits longer for each that stops again, since a suspended speaker stays so for long.
    """

    def __init__(self, backs_off: bool = False) -> None:
        # For each stream: its frames, and the polls since they grew.
        self._progress: dict[Stream, tuple[int, int]] = {}
        self._backs_off, self._timeout_polls = backs_off, STALL_POLLS

    def stalled(self, group: StreamGroup) -> Stream | None:
        """Poll once. Return a stream that has stopped, if any."""
        if group.loopback and group.loopback.has_stopped:
            return group.loopback
        before, self._progress = self._progress, {}
        # A loopback that delivers nothing is only silent.
        for stream in (stream for stream in group.open if stream is not group.loopback):
            frames, polls = before.get(stream, (0, 0))
            polls = 0 if stream.port.frames > frames else polls + 1
            self._progress[stream] = stream.port.frames, polls
            if polls >= self._timeout_polls + stream.device.burst_s / POLL_S:
                self._timeout_polls = min(4 * self._timeout_polls, MOST_POLLS) if self._backs_off else STALL_POLLS
                return stream
        if self._progress and not any(polls for _, polls in self._progress.values()):
            self._timeout_polls = STALL_POLLS
        return None

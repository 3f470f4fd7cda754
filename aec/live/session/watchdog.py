"""Notices a stream that has stopped, which a device does not always report."""

from aec.live.backends.stream import Stream

STALL_POLLS = 8  # Counted in polls, not seconds, so that waking from sleep is no stall.
MOST_POLLS = 240


class Watchdog:
    def __init__(self) -> None:
        # For each stream: its frames, and the polls since they grew.
        self._progress: dict[Stream, tuple[int, int]] = {}
        self._ref_timeout_polls = STALL_POLLS

    def stalled(self, streams: list[Stream]) -> Stream | None:
        """Poll once. Return a stream that has stopped, if any."""
        before, self._progress = self._progress, {}
        for stream in streams:
            frames, polls = before.get(stream, (0, 0))
            polls = 0 if stream.port.frames > frames else polls + 1
            self._progress[stream] = stream.port.frames, polls
            if stream.role != "ref":
                if polls >= STALL_POLLS:
                    return stream
            elif not polls:
                self._ref_timeout_polls = STALL_POLLS
            elif polls >= self._ref_timeout_polls:
                # Wait longer each time: the microphone works without the reference, and each retry interrupts it.
                self._ref_timeout_polls = min(4 * self._ref_timeout_polls, MOST_POLLS)
                return stream
        return None

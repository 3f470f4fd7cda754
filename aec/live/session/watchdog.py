"""Notices a stream that has stopped, which a device does not always report."""

from aec.live.backends.stream import Stream

STALL_POLLS = 8  # Counted in looks, not seconds, so that waking from sleep is no stall.
MOST_POLLS = 240


class Watchdog:
    def __init__(self) -> None:
        self._progress: dict[Stream, tuple[int, int]] = {}  # (frames, looks since they last grew)
        self._ref_timeout_polls = STALL_POLLS

    def stalled(self, streams: list[Stream]) -> Stream | None:
        """Take one look."""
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
                # The microphone works without it, and each retry interrupts that.
                self._ref_timeout_polls = min(4 * self._ref_timeout_polls, MOST_POLLS)
                return stream
        return None

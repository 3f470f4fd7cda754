"""Notices a stream that has stopped, which a device does not always report."""

from aec.live.backends.stream import Stream

STALL_LOOKS = 8  # Counted in looks, not seconds, so that waking from sleep is no stall.
MOST_LOOKS = 240


class Watchdog:
    def __init__(self) -> None:
        self._progress: dict[Stream, tuple[int, int]] = {}  # (frames, looks since they last grew)
        self._ref_patience = STALL_LOOKS

    def stalled(self, streams: list[Stream]) -> Stream | None:
        """Take one look."""
        before, self._progress = self._progress, {}
        for stream in streams:
            frames, looks = before.get(stream, (0, 0))
            looks = 0 if stream.port.frames > frames else looks + 1
            self._progress[stream] = stream.port.frames, looks
            if stream.role != "ref":
                if looks >= STALL_LOOKS:
                    return stream
            elif not looks:
                self._ref_patience = STALL_LOOKS
            elif looks >= self._ref_patience:
                # The microphone works without it, and each retry interrupts that.
                self._ref_patience = min(4 * self._ref_patience, MOST_LOOKS)
                return stream
        return None

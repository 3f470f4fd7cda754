"""Turns the signals that end a run into an exit that unwinds."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

from aec.live.ui.terminal import ENDING_SIGNALS

# An exception cannot pass through these modules' callbacks from a decoder.
_CALLBACKS = ("aec.media.read.file_slice", "soundfile")
_ending: list[int] = []  # The signals that have come.


@contextmanager
def ending_cleanly() -> Iterator[None]:
    """Turn SIGTERM or a closed terminal into SystemExit, so that no partial file stays behind."""

    def end(number: int, frame: FrameType | None) -> None:
        _ending.append(number)
        in_callback = frame is not None and frame.f_globals.get("__name__") in _CALLBACKS
        if len(_ending) == 1 and not in_callback:  # A second signal must not cut the clean-up short.
            end_if_asked()

    def report(dropped: Any) -> None:
        """An exit that lands in a finalizer is dropped. `end_if_asked` raises it again."""
        if not (_ending and isinstance(dropped.exc_value, SystemExit)):
            usual_report(dropped)

    usual_report, sys.unraisablehook = sys.unraisablehook, report
    is_main = threading.current_thread() is threading.main_thread()
    before = {n: signal.signal(n, end) for n in ENDING_SIGNALS if is_main and signal.getsignal(n) != signal.SIG_IGN}
    try:
        yield
    finally:
        if not _ending:
            sys.unraisablehook = usual_report
            for number, handler in before.items():
                signal.signal(number, handler)


def end_if_asked() -> None:
    if _ending:
        sys.exit(128 + _ending[0])

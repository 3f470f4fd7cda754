"""The signals that end a run, and a terminal that may close under it."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from rich.console import Console

ENDING_SIGNALS = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, n)]


@contextmanager
def stop_signals() -> Iterator[threading.Event]:
    """Turn Ctrl-C, SIGTERM and a closed terminal into an event, so that none can cut the clean-up short.

    Under nohup, SIGHUP stays ignored.
    """
    stop = threading.Event()
    wanted = [n for n in ENDING_SIGNALS if n.name != "SIGHUP" or signal.getsignal(n) != signal.SIG_IGN]
    before = {number: signal.signal(number, lambda *_: stop.set()) for number in wanted}
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@contextmanager
def unless_closed(console: Console) -> Iterator[None]:
    """Once the console cannot be written, whatever else is printed on it goes nowhere."""
    try:
        yield
    except (OSError, SystemExit):  # rich exits on a broken pipe.
        with suppress(OSError), open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), console.file.fileno())

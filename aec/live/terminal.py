"""Single key presses, and the signals that end a run."""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress


@contextmanager
def stop_signals() -> Iterator[threading.Event]:
    """Turn Ctrl-C, SIGTERM and a closed terminal into an event, so that none can cut the clean-up short."""
    stop = threading.Event()
    numbers = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
    wanted = [n for n in numbers if n.name != "SIGHUP" or signal.getsignal(n) != signal.SIG_IGN]  # Honours nohup.
    before = {number: signal.signal(number, lambda *_: stop.set()) for number in wanted}
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@contextmanager
def keyboard() -> Iterator[Callable[[], str]]:
    """Yield a function that returns the keys pressed since its last call, without waiting."""
    if not sys.stdin or not sys.stdin.isatty():
        yield lambda: ""
    elif sys.platform == "win32":
        import msvcrt

        yield lambda: msvcrt.getwch() if msvcrt.kbhit() else ""
    else:
        import select
        import termios
        import tty

        stdin = sys.stdin.fileno()

        def pressed() -> str:
            with suppress(OSError):
                if select.select([stdin], [], [], 0)[0]:
                    return os.read(stdin, 64).decode(errors="ignore")
            return ""

        with suppress(OSError):
            if os.tcgetpgrp(stdin) != os.getpgrp():  # A background job that touches the terminal is stopped.
                yield lambda: ""
                return
        before = termios.tcgetattr(stdin)
        tty.setcbreak(stdin)
        try:
            yield pressed
        finally:
            with suppress(termios.error):
                termios.tcsetattr(stdin, termios.TCSADRAIN, before)

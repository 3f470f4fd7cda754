"""Runs `aec live`, and prints its dropouts, load and memory ten times a second. It imports nothing of its own."""

import os
import threading
import time
from pathlib import Path

from aec.cli import main
from aec.live.session.session import Session


def report(session: Session) -> None:
    while True:
        status, pages = session.status(), int(Path("/proc/self/statm").read_text().split()[1])
        print(time.monotonic(), status.dropouts, status.load, pages * os.sysconf("SC_PAGE_SIZE") / 1e6, flush=True)
        time.sleep(0.1)


_enter = Session.__enter__


def enter_and_report(session: Session) -> Session:
    threading.Thread(target=report, args=(_enter(session),), daemon=True).start()
    return session


if __name__ == "__main__":
    Session.__enter__ = enter_and_report  # type: ignore[method-assign, assignment]
    main()

"""Watches one core for stalls of the machine, such as a virtual one has when its host is busy.

    python -m simulation.stalls CORE LEAST_SECONDS

It sleeps, ahead of all other work, and prints the start and end of each time that it woke `LEAST_SECONDS` late.
"""

import os
import sys
import time
from contextlib import suppress

LOOKS_A_STALL = 5


def watch(core: int, least_s: float) -> None:
    os.sched_setaffinity(0, {core})
    with suppress(PermissionError):  # Then other work counts as a stall too, as it does for the audio threads.
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(95))
    before, parent, sleep_s = time.monotonic(), os.getppid(), least_s / LOOKS_A_STALL
    while os.getppid() == parent:
        time.sleep(sleep_s)
        if (now := time.monotonic()) - before > sleep_s + least_s:
            os.write(1, f"{before} {now}\n".encode())  # In one piece: the cores' watchers share a file.
        before = now


if __name__ == "__main__":
    watch(int(sys.argv[1]), float(sys.argv[2]))

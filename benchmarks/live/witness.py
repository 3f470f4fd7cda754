"""Sleeps on one core, ahead of all other work, and prints the start and end of each time that it woke late."""

import os
import sys
import time

STALL_S = 0.005  # One block.
SLEEP_S = 0.001

if __name__ == "__main__":
    os.sched_setaffinity(0, {int(sys.argv[1])})
    os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(95))
    before = time.monotonic()
    while True:
        time.sleep(SLEEP_S)
        if (now := time.monotonic()) - before > SLEEP_S + STALL_S:
            os.write(1, f"{before} {now}\n".encode())  # In one piece: the witnesses share a file.
        before = now

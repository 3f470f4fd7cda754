"""Takes one core from all other work, in bursts of short moments.

The arguments are the core, a start time and the longest moment in seconds. Given the same start on every core, the
whole machine stutters as it does on a busy host. One core alone would not do, since the kernel moves real-time threads
to another.
"""

import os
import random
import sys
import time

LEAST_STALL_S = 0.005  # One block. The benchmark counts no shorter stall of the machine.
MEAN_PAUSE_S = 0.25  # Between bursts.
GOES_ON = 0.5  # The chance of another moment in a burst,
RESPITE_S = 0.0005  # after this long.
UNNOTICED_S = LEAST_STALL_S - RESPITE_S

if __name__ == "__main__":
    os.sched_setaffinity(0, {int(sys.argv[1])})
    os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(99))
    rng, end_s = random.Random(0), float(sys.argv[2])
    while True:
        start_s = end_s + (RESPITE_S if rng.random() < GOES_ON else rng.expovariate(1 / MEAN_PAUSE_S))
        end_s = start_s + rng.uniform(0, float(sys.argv[3]))
        time.sleep(max(start_s - time.monotonic(), 0))
        while time.monotonic() < end_s:
            pass

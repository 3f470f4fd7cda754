"""A clock that audio threads can use."""

import ctypes
import sys
import time

from aec.live.realtime.c_libraries import address_of
from aec.native import State, kernel
from aec.native.processor import call_address


class Clock(State):
    """The system's monotonic clock, for one thread."""

    ticks: int  # The system writes into these two, so they come first.
    nanoseconds: int
    handle: int
    function: int
    first_argument: int
    tick_s: float

    def __init__(self) -> None:
        self.handle = self.address
        if sys.platform == "win32":
            ctypes.windll.kernel32.QueryPerformanceFrequency(ctypes.c_void_p(self.address))
            function = ctypes.windll.kernel32.QueryPerformanceCounter
            self.first_argument, self.tick_s = self.address, 1 / self.ticks
        else:
            function = ctypes.CDLL(None).clock_gettime
            self.first_argument, self.tick_s = time.CLOCK_MONOTONIC, 1.0
        self.function = address_of(function)


@kernel
def now_s(clock: Clock) -> float:
    call_address(clock.function, (clock.first_argument, clock.handle))
    return clock.ticks * clock.tick_s + clock.nanoseconds * 1e-9

"""A clock and a memory fence that audio threads can use."""

import ctypes
import sys
import time
from collections.abc import Callable
from functools import cache
from typing import Any

from numba import types
from numba.extending import intrinsic

from aec.dsp.native import State, callback, kernel
from aec.dsp.native.processor import call_address


@intrinsic
def fence(_: Any) -> Any:
    """Other threads see what came before this ahead of what comes after."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.fence("seq_cst")
        return context.get_dummy_value()

    return types.none(), emit


def _fence() -> None:
    fence()


@cache
def python_fence() -> Callable[[], None]:
    """`fence` for Python. It keeps the GIL, which a busy interpreter is slow to give back."""
    return ctypes.PYFUNCTYPE(None)(callback(_fence, types.void()).address)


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
        self.function = ctypes.cast(function, ctypes.c_void_p).value or 0


@kernel
def now_s(clock: Clock) -> float:
    call_address(clock.function, (clock.first_argument, clock.handle))
    return clock.ticks * clock.tick_s + clock.nanoseconds * 1e-9

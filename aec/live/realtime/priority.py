"""Real-time priority for the audio threads, on Linux. Elsewhere PortAudio sees to it."""

import logging
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache

PRIORITY = 5  # Above every ordinary thread, and no higher than a sound server's.
GRAPH_PRIORITY = 20  # For a node that PipeWire's whole cycle waits for. It is the most that rtkit usually grants.
RTKIT_TIMEOUT_S = 1.0
WARNING_SHARE = 0.25  # The kernel warns at this share of the time that rtkit lets a thread run without sleeping.
REFUSED = (
    "Audio runs without real-time priority, so a busy machine may cause dropouts. "
    "Install rtkit, or raise this user's rtprio limit."
)
OVERLOADED = "The audio threads cannot keep up, so they gave up real-time priority. Choose lighter settings."

_log = logging.getLogger(__name__)


def native_threads() -> set[int]:
    """This process's threads that Python did not start."""
    if sys.platform != "linux":
        return set()
    return _all_threads() - {thread.native_id for thread in threading.enumerate()}


def make_realtime(threads: set[int], priority: int = PRIORITY) -> None:
    """Raise these threads, by the user's own right or else through rtkit. They must already sleep between blocks."""
    if sys.platform != "linux":
        return
    import resource

    limit = resource.getrlimit(resource.RLIMIT_RTPRIO)[0]
    for thread in threads:
        try:
            if os.sched_getscheduler(thread) & ~os.SCHED_RESET_ON_FORK not in (os.SCHED_RR, os.SCHED_FIFO):
                os.sched_setscheduler(thread, os.SCHED_RR, os.sched_param(limit if 0 < limit < priority else priority))
        except ProcessLookupError:
            continue
        except OSError:
            if not _ask_rtkit(thread, priority):
                return _say_once(REFUSED)


@contextmanager
def overload_guard() -> Iterator[None]:
    """Under rtkit's limit the kernel kills a process whose real-time thread never sleeps. Step down at its warning."""
    if sys.platform != "linux" or threading.current_thread() is not threading.main_thread():
        yield
        return

    def step_down(*_: object) -> None:
        for thread in _all_threads():
            with suppress(OSError):
                os.sched_setscheduler(thread, os.SCHED_OTHER | os.SCHED_RESET_ON_FORK, os.sched_param(0))
        _say_once(OVERLOADED)

    before = signal.signal(signal.SIGXCPU, step_down)
    try:
        yield
    finally:
        signal.signal(signal.SIGXCPU, before)


def _all_threads() -> set[int]:
    with suppress(OSError):
        return set(map(int, os.listdir("/proc/self/task")))
    return set()


def _ask_rtkit(thread: int, priority: int) -> bool:
    import resource

    from jeepney import AuthenticationError, DBusAddress, DBusErrorResponse, Properties, new_method_call
    from jeepney.io.blocking import open_dbus_connection
    from jeepney.wrappers import unwrap_msg

    rtkit = DBusAddress("/org/freedesktop/RealtimeKit1", *["org.freedesktop.RealtimeKit1"] * 2)
    try:
        with open_dbus_connection("SYSTEM") as bus:
            most_us, highest = (
                unwrap_msg(bus.send_and_get_reply(Properties(rtkit).get(name), timeout=RTKIT_TIMEOUT_S))[0][1]
                for name in ("RTTimeUSecMax", "MaxRealtimePriority")
            )
            hard_us = resource.getrlimit(resource.RLIMIT_RTTIME)[1]
            hard_us = most_us if hard_us == resource.RLIM_INFINITY else min(hard_us, most_us)
            # rtkit demands this limit.
            resource.setrlimit(resource.RLIMIT_RTTIME, (int(WARNING_SHARE * hard_us), hard_us))
            request = new_method_call(rtkit, "MakeThreadRealtime", "tu", (thread, min(priority, highest)))
            unwrap_msg(bus.send_and_get_reply(request, timeout=RTKIT_TIMEOUT_S))
    except (OSError, ValueError, RuntimeError, AuthenticationError, DBusErrorResponse):
        return False
    return True


@cache
def _say_once(message: str) -> None:
    _log.warning(message)

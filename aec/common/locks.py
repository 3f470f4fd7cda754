"""A lock that a signal handler cannot hang on."""

import threading
from collections.abc import Callable
from typing import Any, TypeVar

from aec.errors import AecError

Outcome = TypeVar("Outcome")


class NonReentrantLock:
    """Runs one function at a time. Other threads wait.

    A signal handler runs on the thread that it interrupts, so it would wait forever for that thread's call. It gets an
    `AecError` instead. This is no context manager, as a KeyboardInterrupt inside `__enter__` would leave it locked.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._callers: set[int] = set()  # The threads that hold the lock, or wait for it.

    def run(self, function: Callable[..., Outcome], *arguments: Any) -> Outcome:
        self.refuse_reentry()
        thread = threading.get_ident()
        try:
            self._callers.add(thread)
            with self._lock:
                return function(*arguments)
        finally:
            self._callers.discard(thread)

    def refuse_reentry(self) -> None:
        if threading.get_ident() in self._callers:
            raise AecError(
                "The canceller was called in the middle of another call on the same thread, as from a signal handler. "
                "Set a flag in the handler, and call the canceller afterwards."
            )

"""Runs a coroutine in simulated time, which passes only while every task waits. A call is then fast and repeatable."""

import asyncio
import selectors
import time
from collections.abc import Callable, Coroutine
from typing import Any, TypeVar
from unittest import mock

Result = TypeVar("Result")


def run_simulated(main: Coroutine[Any, Any, Result]) -> Result:
    """The `time` module's clocks are replaced meanwhile, since the frameworks read them. There must be no real I/O."""
    clock, epoch = _Clock(), time.time()
    with (
        mock.patch.multiple(time, monotonic=lambda: clock.now, time=lambda: epoch + clock.now),
        asyncio.Runner(loop_factory=lambda: _Loop(clock)) as runner,
    ):
        return runner.run(main)


class _Clock(selectors.SelectSelector):
    now = 0.0

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        if timeout is None:  # Only another thread can end this wait, as when the loop shuts down.
            return super().select()
        self.now += timeout
        return []


class _Loop(asyncio.SelectorEventLoop):
    def __init__(self, clock: _Clock) -> None:
        super().__init__(clock)
        self._clock_resolution = (
            1e-9  # With Windows' own 16 ms, a shorter sleep would end at once, and no time would pass.
        )

    def run_in_executor(self, executor: Any, func: Callable[..., Any], *args: Any) -> asyncio.Future[Any]:  # type: ignore[override]
        """On this thread, so that it takes no time."""

        async def run() -> Any:
            return func(*args)

        return self.create_task(run())

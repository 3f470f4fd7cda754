"""How many calls one core carries through an adapter, what each costs in memory, and whether closed calls leave any.

    python -m benchmarks capacity aec aec3 aec@livekit aec3@livekit

Real bots share one event loop, with no voice detector so that all say the same. A system's cost is what its bots
take beyond bots with no adapter. Each measurement has a process of its own.
"""

import asyncio
import gc
import multiprocessing
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from benchmarks.bots import Bots, replies
from simulation.agents.caller import TICK_S, Caller, Network
from simulation.agents.clock import run_simulated

AT_ONCE, REPLIES, ROUNDS = 20, 3, 3
OPENED, SETTLED = 200, 20  # Calls, one after the other. The first few fill the caches and the allocator's pools.
RATES = (8000, 16000, 48000)


def score(names: list[str], root: Path | None) -> dict[str, dict[str, float]]:
    """Return {system: {measure: value}}."""
    bare = {name: f"none@{Bots(name).framework}" for name in names}
    every = [*names, *dict.fromkeys(bare.values())]
    found: dict[str, dict[str, float]] = {name: {} for name in names}
    for rate in RATES:
        rounds = [[_apart(_at_once, name, root, rate) for name in every] for _ in range(ROUNDS)]
        best = dict(zip(every, np.min(rounds, axis=0), strict=True))
        for name in names:
            load, megabytes = best[name] - best[bare[name]]
            found[name] |= {f"calls_a_core_{rate // 1000}k": 1 / load, f"megabytes_a_call_{rate // 1000}k": megabytes}
    growth = {name: _apart(_growth_megabytes, name, root) for name in every}
    for name in names:
        found[name] |= {"growth_megabytes": growth[name], "growth_without_adapter": growth[bare[name]]}
    return found


def _apart(measure: Callable[..., Any], *args: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(measure, *args).result()


def _at_once(system: str, root: Path | None, rate: int) -> tuple[float, float]:
    """A call's share of a core, and its megabytes just before it ends."""
    bots = Bots(system)
    first, *callers = (Caller(seed, Network(rate=rate), replies(root, seed, REPLIES)) for seed in range(1 + AT_ONCE))

    async def calls() -> tuple[float, float]:
        await bots.new(first, detects=False).talk()
        before, start = _megabytes(), time.process_time()
        async with asyncio.TaskGroup() as tasks:
            for caller in callers:
                tasks.create_task(bots.new(caller, detects=False).talk())
            await asyncio.sleep(min(caller.end for caller in callers) * TICK_S - 1)
            used = psutil.Process().memory_info().rss / 1e6 - before
        return (time.process_time() - start) / sum(caller.end * TICK_S for caller in callers), used / AT_ONCE

    with bots.running():
        return run_simulated(calls())


def _growth_megabytes(system: str, root: Path | None) -> float:
    bots, speech = Bots(system), replies(root, 0, 1)

    async def calls() -> float:
        sizes = []
        for seed in range(OPENED):
            await bots.new(Caller(seed, Network(), speech), detects=False).talk()
            sizes.append(_megabytes())
        return sizes[-1] - sizes[SETTLED - 1]

    with bots.running():
        return run_simulated(calls())


def _megabytes() -> float:
    gc.collect()
    return psutil.Process().memory_info().rss / 1e6

"""How often a voice agent interrupts itself, and whether it still stops for its caller.

A real bot talks to a simulated caller, six replies a call. In a second call, the caller talks over two of them.
"""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks import recordings
from benchmarks.bots import Bots, replies
from simulation.agents.caller import Caller, Network
from simulation.agents.clock import run_simulated
from simulation.agents.heard import Heard
from simulation.sources import LEVEL

REPLIES, VOICE_S = 6, 1.5
LATEST_S = 0.15  # After the moment at which the bot stops when there is no echo.
WIDEBAND = {
    "steady": Network(),
    "delays": Network(steady=False, delays_s=(0.02, 0.7)),
    "loss": Network(lost_s=0.3),
    "stall": Network(stall_s=0.5),
}
NETWORKS = WIDEBAND | {f"8k-{name}": replace(network, rate=8000, mu_law=True) for name, network in WIDEBAND.items()}


def score(system: str, root: Path | None, seeds: list[int]) -> dict[str, dict[str, float]]:
    """Return {measure: {network: count}}."""
    bots = Bots(system)
    found: dict[str, dict[str, float]] = {"false_interruptions": {}, "barge_ins_caught": {}, "of_barge_ins": {}}
    for row, network in NETWORKS.items():
        false, lateness_s, possible = 0, [], 0
        for seed in seeds:
            false += len(talk(bots, caller(root, seed, network)).interrupted)
            numbers, best = barged_replies(seed), _without_echo(bots.framework, root, seed, network)
            lateness_s += talk(bots, caller(root, seed, network, numbers)).lateness_s(best, numbers)
            possible += len(set(numbers) & set(best.interrupted))
        counts = false, sum(late_s <= LATEST_S for late_s in lateness_s), possible
        for measure, count in zip(found.values(), counts, strict=True):
            measure[row] = count
    return found


def barged_replies(seed: int) -> tuple[int, int]:
    """Each of the six has its turn, the first too."""
    return seed % 3, seed % 3 + 3


def caller(root: Path | None, seed: int, network: Network, barged: tuple[int, ...] = (), echo_db: float = 0) -> Caller:
    voices = {n: LEVEL * recordings.speech(root, "near", VOICE_S, seed + n // 3, network.rate) for n in barged}
    return Caller(seed, network, replies(root, seed, REPLIES), voices, echo_db)


def talk(bots: Bots, caller: Caller) -> Heard:
    async def call() -> Heard:
        return await bots.new(caller).talk()

    with bots.running():
        return run_simulated(call())


@cache
def _without_echo(framework: str, root: Path | None, seed: int, network: Network) -> Heard:
    return talk(Bots(f"none@{framework}"), caller(root, seed, network, barged_replies(seed), -np.inf))

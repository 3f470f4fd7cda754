"""How often a voice agent interrupts itself, and whether it still stops for its caller.

A real bot talks to a simulated caller, six replies a call. In a second call, the caller talks over two of them.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from loguru import logger

from aec.agent import AgentCanceller
from aec.audio import as_float, as_int16
from aec.integrations.livekit import AecProcessor
from aec.integrations.pipecat import AecFilter
from benchmarks import recordings, systems
from simulation.agents.caller import SPEECH_RATE, Caller, Network
from simulation.agents.clock import run_simulated
from simulation.agents.heard import Heard
from simulation.agents.livekit import LiveKitBot
from simulation.agents.pipecat import PipecatBot
from simulation.sources import LEVEL

REPLIES, REPLY_S, VOICE_S = 6, 4, 1.5
LATEST_S = 0.15  # After the moment at which the bot stops when there is no echo.
WIDEBAND = {
    "steady": Network(),
    "delays": Network(steady=False, delays_s=(0.02, 0.7)),
    "loss": Network(lost_s=0.3),
    "stall": Network(stall_s=0.5),
}
NETWORKS = WIDEBAND | {f"8k-{name}": replace(network, rate=8000, mu_law=True) for name, network in WIDEBAND.items()}


def score(system: str, root: Path | None, seeds: list[int]) -> dict[str, dict[str, float]]:
    """Return {measure: {network: count}}. The bot is Pipecat's, or LiveKit's if the name ends in `@livekit`."""
    logger.disable("pipecat")
    logger.disable("aec")
    name, _, framework = system.partition("@")
    found: dict[str, dict[str, float]] = {"false_interruptions": {}, "barge_ins_caught": {}, "of_barge_ins": {}}
    for row, network in NETWORKS.items():
        false, lateness_s, possible = 0, [], 0
        for seed in seeds:
            false += len(talk(name, framework, caller(root, seed, network)).interrupted)
            numbers, best = barged_replies(seed), _without_echo(framework, root, seed, network)
            lateness_s += talk(name, framework, caller(root, seed, network, numbers)).lateness_s(best, numbers)
            possible += len(set(numbers) & set(best.interrupted))
        counts = false, sum(late_s <= LATEST_S for late_s in lateness_s), possible
        for measure, count in zip(found.values(), counts, strict=True):
            measure[row] = count
    return found


def barged_replies(seed: int) -> tuple[int, int]:
    """Each of the six has its turn, the first too."""
    return seed % 3, seed % 3 + 3


def caller(root: Path | None, seed: int, network: Network, barged: tuple[int, ...] = (), echo_db: float = 0) -> Caller:
    replies = np.split(LEVEL * recordings.speech(root, "far", REPLIES * REPLY_S, seed, SPEECH_RATE), REPLIES)
    voices = {n: LEVEL * recordings.speech(root, "near", VOICE_S, seed + n // 3, network.rate) for n in barged}
    return Caller(seed, network, replies, voices, echo_db)


def talk(name: str, framework: str, caller: Caller) -> Heard:
    kind, _, config = name.partition(":")
    adapter, bot = (AecProcessor, LiveKitBot) if framework == "livekit" else (AecFilter, PipecatBot)

    async def call() -> Heard:
        aec = None if kind == "none" else adapter(config if kind == "aec" and config else "default")
        return await bot(caller, aec).talk()

    with _in_the_adapters(name):
        return run_simulated(call())


@cache
def _without_echo(framework: str, root: Path | None, seed: int, network: Network) -> Heard:
    return talk("none", framework, caller(root, seed, network, barged_replies(seed), -np.inf))


@contextmanager
def _in_the_adapters(name: str) -> Iterator[None]:
    """A peer runs behind the same adapter, on the same queue."""

    class Peer(AgentCanceller):
        def __init__(self, rate: int, *_: Any) -> None:
            super().__init__(rate, config="nlms")  # For its queue alone.
            self._stream, self._block = systems.open_stream(name, rate), rate // 100

        def process(self, mic: bytes) -> bytes:
            super().process(bytes(len(mic)))
            samples = as_float(np.frombuffer(mic, np.int16), "mic")
            return as_int16(systems.feed(self._stream, samples, self.playback, self._block)).tobytes()

    with mock.patch(
        "aec.integrations.call.AgentCanceller", AgentCanceller if name.partition(":")[0] == "aec" else Peer
    ):
        yield

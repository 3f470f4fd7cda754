"""Puts any system into a real bot. A peer runs behind our adapter, on the same queue, in place of the engine."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from unittest import mock

import numpy as np
from loguru import logger

from aec.common.audio import as_float, as_int16
from aec.integrations.livekit import AecProcessor
from aec.integrations.pipecat import AecFilter
from aec.stats import Stats
from benchmarks import recordings, systems
from simulation.agents.caller import SPEECH_RATE, Caller
from simulation.agents.livekit import LiveKitBot
from simulation.agents.pipecat import PipecatBot
from simulation.sources import LEVEL

REPLY_S = 4
FRAMEWORKS = {"pipecat": (AecFilter, PipecatBot), "livekit": (AecProcessor, LiveKitBot)}


class Bots:
    """`system` is a name from `systems.open_stream`. The bots are Pipecat's, or LiveKit's if it ends in `@livekit`."""

    def __init__(self, system: str) -> None:
        self.name, _, framework = system.partition("@")
        self.framework = framework or "pipecat"
        self._kind, _, self._config = self.name.partition(":")

    def new(self, caller: Caller, detects: bool = True) -> PipecatBot | LiveKitBot:
        """Call it on the event loop, inside `running`."""
        adapter, bot = FRAMEWORKS[self.framework]
        config = self._config if self._kind == "aec" and self._config else "default"
        return bot(caller, None if self._kind == "none" else adapter(config), detects=detects)

    @contextmanager
    def running(self) -> Iterator[None]:
        logger.disable("pipecat")
        logger.disable("aec")
        peer = mock.patch("aec.agent.canceller.LookaheadCanceller", lambda rate, *_: _Peer(self.name, rate))
        with nullcontext() if self._kind == "aec" else peer:
            yield


class _Peer:
    history_samples, fitted_delay, voice_probability, room = 0, None, None, None
    stats = Stats(0.0, 0.0, 0.0, False, "idle")

    def __init__(self, name: str, rate: int) -> None:
        self.sample_rate, self._stream = rate, systems.open_stream(name, rate)

    def process(self, mic: np.ndarray, ref: np.ndarray) -> np.ndarray:
        return as_int16(systems.feed(self._stream, as_float(mic, "mic"), ref[:, 0], self.sample_rate // 100))


def replies(root: Path | None, seed: int, count: int) -> list[np.ndarray]:
    return np.split(LEVEL * recordings.speech(root, "far", count * REPLY_S, seed, SPEECH_RATE), count)

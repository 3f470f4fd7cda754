"""What a bot heard of a call, and whether it was right to stop talking."""

from collections.abc import Iterable

import numpy as np

from aec.common.audio import as_float
from simulation.agents.caller import TICK_S, Caller
from simulation.signals import Array


class Heard:
    def __init__(self, caller: Caller) -> None:
        self.caller, self.pcm = caller, bytearray()
        self.interruptions: list[int] = []  # Ticks.

    def note_interruption(self) -> None:
        self.interruptions.append(self.caller.now)

    @property
    def samples(self) -> Array:
        return as_float(np.frombuffer(bytes(self.pcm), np.int16), "pcm")

    @property
    def interrupted(self) -> dict[int, int]:
        """For each turn in which the bot took someone to be talking: the first such tick."""
        found: dict[int, int] = {}
        for tick in self.interruptions:
            found.setdefault(self.caller.turn_at(tick), tick)
        return found

    def lateness_s(self, without_echo: "Heard", replies: Iterable[int]) -> list[float]:
        """Of each barge-in. It is infinite if either call missed it, or if this one fired before the voice began."""
        ours, best, turns = self.interrupted, without_echo.interrupted, self.caller.turns
        return [
            (ours[n] - best[n]) * TICK_S if n in best and ours.get(n, 0) > turns[n].voice_tick else np.inf
            for n in replies
        ]

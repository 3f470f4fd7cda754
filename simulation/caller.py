"""The person at the other end of a voice agent's call: a loudspeaker and a microphone, across a network.

Time goes in ticks of one packet, so a call runs as fast as its agent can follow.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import signal

from aec.audio import as_float, as_int16
from simulation.devices import mu_law
from simulation.rooms import laptop_room
from simulation.signals import RATE, Array, Random, gain
from simulation.sources import LEVEL

TICK_S = 0.02
FIRST_REPLY_S = 1.0
PAUSES_S = (1.5, 2.5)  # Between replies, as the agent sends them.
EARLY_S = (0.2, 1.2)  # After a reply's echo begins: when packets are lost,
STALL_FROM_S = (-0.5, 1.0)  # when the uplink stalls,
BARGE_IN_S = (0.3, 1.5)  # and when the caller starts to talk.


@dataclass(frozen=True, kw_only=True)
class Network:
    rate: int = RATE
    mu_law: bool = False
    delays_s: tuple[float, float] = (0.06, 0.25)  # From the agent's sending a sound to its echo's arrival.
    steady: bool = True  # One such delay holds for the whole call, not only for a reply.
    lost_s: float = 0  # Of the microphone, in each reply. It never arrives.
    stall_s: float = 0  # The same, but it then arrives at once.


class Turn(NamedTuple):
    tick: int  # At which the agent begins to send it.
    speech: Array
    delay_s: float
    voice_tick: int  # At which the caller would interrupt.
    lost: range  # Ticks.
    stalled: range


def ticks(seconds: float) -> int:
    return round(seconds / TICK_S)


def plan_turns(rng: Random, network: Network, replies: Sequence[Array], rate: int) -> list[Turn]:
    """A turn for each reply, which is at `rate`."""
    turns, start_s, delay_s = [], FIRST_REPLY_S, rng.uniform(*network.delays_s)
    for speech in replies:
        new_delay_s, *offsets_s = (
            rng.uniform(*span) for span in (network.delays_s, BARGE_IN_S, EARLY_S, STALL_FROM_S)
        )
        delay_s = delay_s if network.steady else new_delay_s
        voice, lost, stalled = (ticks(start_s + delay_s + offset_s) for offset_s in offsets_s)
        troubles = range(lost, lost + ticks(network.lost_s)), range(stalled, stalled + ticks(network.stall_s))
        turns.append(Turn(ticks(start_s), speech, delay_s, voice, *troubles))
        start_s += len(speech) / rate + rng.uniform(*PAUSES_S)
    return turns


class Caller:
    """Plays what it is sent, and sends back its microphone. `voices` maps a turn's number to what is said over it."""

    def __init__(
        self,
        rng: Random,
        network: Network,
        turns: Sequence[Turn],
        seconds: float,
        voices: dict[int, Array] | None = None,
        echo_db: float = 0,
        noise_db: float = -40,
        loudspeaker: Callable[[Array], Array] | None = None,
    ) -> None:
        self.network, self.turns, self.loudspeaker = network, turns, loudspeaker
        self.now, self.end, self.packet = 0, ticks(seconds), round(TICK_S * network.rate)
        room = laptop_room(rng, network.rate, rng.uniform(0.2, 0.5))
        self.room = room * gain(echo_db) / np.linalg.norm(room)
        self.sound = rng.normal(0, LEVEL * gain(noise_db), self.end * self.packet)
        for number, voice in (voices or {}).items():
            self._add(turns[number].voice_tick * self.packet, voice)
        self.arrived: list[int] = []  # The tick in which each packet so far was recorded.
        self._held: list[int] = []
        self._played_to = 0

    def play(self, pcm: bytes) -> None:
        """Take sound at the network's rate. It follows the last without a break, unless that has ended."""
        samples = self._coded(as_float(np.frombuffer(pcm, np.int16), "pcm"))
        start = max(self._played_to, self.now * self.packet)
        delay_s = max((turn for turn in self.turns if turn.tick <= self.now), key=lambda turn: turn.tick).delay_s
        played = self.loudspeaker(samples) if self.loudspeaker else samples
        self._add(start + round(delay_s * self.network.rate), signal.fftconvolve(played, self.room))
        self._played_to = start + len(samples)

    @property
    def is_playing(self) -> bool:
        """Whether what was sent lasts through this tick."""
        return self._played_to >= (self.now + 1) * self.packet

    def tick(self) -> list[bytes]:
        """Go on by a tick, and return the packets that arrive in it."""
        now, self.now = self.now, self.now + 1
        if not any(now in turn.lost for turn in self.turns):
            self._held.append(now)
        if any(now in turn.stalled for turn in self.turns):
            return []
        arriving, self._held = self._held, []
        self.arrived += arriving
        return [as_int16(self._coded(self.sound[at * self.packet :][: self.packet])).tobytes() for at in arriving]

    def _add(self, start: int, samples: Array) -> None:
        target = self.sound[start:][: len(samples)]
        target += samples[: len(target)]

    def _coded(self, samples: Array) -> Array:
        return mu_law(samples) if self.network.mu_law else samples

"""The person at the other end of a voice agent's call: a loudspeaker and a microphone, across a network.

Time goes in ticks of one packet. Call `tick` and `play` yourself, or let `packets` and `listen` follow a loop's clock.
"""

import asyncio
from collections.abc import AsyncIterator, Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import signal

from aec.common.audio import as_float, as_int16
from simulation.devices import mu_law
from simulation.rooms import laptop_room
from simulation.signals import RATE, Array, Random, gain
from simulation.sources import LEVEL

TICK_S = 0.02
SPEECH_RATE = 24000  # Of the replies, as most synthesisers give them.
FIRST_REPLY_S = 1.0
PAUSES_S = (1.5, 2.5)  # Between replies, as the agent sends them.
EARLY_S = (0.2, 1.2)  # Packets are lost in this range of time after a reply's echo begins.
STALL_FROM_S = (-0.5, 1.0)  # The uplink stalls in this range.
BARGE_IN_S = (0.3, 1.5)  # The caller starts to talk in this range.
NOISE_DB = -40  # Against speech.


@dataclass(frozen=True, kw_only=True)
class Network:
    rate: int = RATE
    mu_law: bool = False
    delays_s: tuple[float, float] = (0.06, 0.25)  # From the agent's sending a sound to its echo's arrival.
    steady: bool = True  # One such delay holds for the whole call, not only for a reply.
    lost_s: float = 0  # This much of the microphone is lost in each reply.
    stall_s: float = 0  # This much is held up in each reply, and then arrives at once.


class Turn(NamedTuple):
    tick: int  # When the agent begins to send it.
    speech: Array
    delay_s: float
    voice_tick: int  # When the caller would interrupt.
    lost: range  # Ticks.
    stalled: range


def ticks(seconds: float) -> int:
    return round(seconds / TICK_S)


def plan_turns(rng: Random, network: Network, replies: Sequence[Array]) -> list[Turn]:
    turns, start_s, delay_s = [], FIRST_REPLY_S, rng.uniform(*network.delays_s)
    for speech in replies:
        new_delay_s, *offsets_s = (rng.uniform(*span) for span in (network.delays_s, BARGE_IN_S, EARLY_S, STALL_FROM_S))
        delay_s = delay_s if network.steady else new_delay_s
        voice, lost, stalled = (ticks(start_s + delay_s + offset_s) for offset_s in offsets_s)
        troubles = range(lost, lost + ticks(network.lost_s)), range(stalled, stalled + ticks(network.stall_s))
        turns.append(Turn(ticks(start_s), speech, delay_s, voice, *troubles))
        start_s += len(speech) / SPEECH_RATE + rng.uniform(*PAUSES_S)
    return turns


class Caller:
    """Plays what it is sent, and sends back its microphone. `voices` maps a reply's number to what is said over it."""

    def __init__(
        self,
        seed: int,
        network: Network,
        replies: Sequence[Array],
        voices: dict[int, Array] | None = None,
        echo_db: float = 0,
    ) -> None:
        rng = np.random.default_rng(seed)
        self.network, self.turns = network, plan_turns(rng, network, replies)
        last = self.turns[-1]
        self.end = last.tick + ticks(len(last.speech) / SPEECH_RATE + PAUSES_S[0])
        self.now, self.packet = 0, round(TICK_S * network.rate)
        room = laptop_room(rng, network.rate, rng.uniform(0.2, 0.5))
        self.room = room * gain(echo_db) / np.linalg.norm(room)
        self.sound = rng.normal(0, LEVEL * gain(NOISE_DB), self.end * self.packet)
        for number, voice in (voices or {}).items():
            self._add(self.turns[number].voice_tick * self.packet, voice)
        self.arrived: list[int] = []  # The tick in which each packet so far was recorded.
        self._held: list[int] = []
        self._played_to = 0

    def play(self, pcm: bytes) -> None:
        """Take sound at the network's rate. It follows the last without a break, unless that has ended."""
        samples = self._coded(as_float(np.frombuffer(pcm, np.int16), "pcm"))
        start = max(self._played_to, self.now * self.packet)
        delay_s = self.turns[self.turn_at(self.now)].delay_s
        self._add(start + round(delay_s * self.network.rate), signal.fftconvolve(samples, self.room))
        self._played_to = start + len(samples)

    def turn_at(self, tick: int) -> int:
        """A turn lasts until the next begins, and the first also has the time before it."""
        return sum(turn.tick <= tick for turn in self.turns[1:])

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

    async def listen(self, pcm: bytes) -> None:
        """Play it, and return when more is needed."""
        self.play(pcm)
        while self.is_playing and self.now < self.end:
            await asyncio.sleep(TICK_S / 3)

    async def packets(self, reply: Callable[[bytes], object] = lambda _: None) -> AsyncIterator[bytes]:
        """The microphone, to the call's end. `reply` gets each turn's speech when the agent is to say it."""
        clock = asyncio.get_running_loop().time
        start = clock() - self.now * TICK_S
        while self.now < self.end:
            for turn in self.turns:
                if turn.tick == self.now:
                    reply(as_int16(turn.speech).tobytes())
            await asyncio.sleep(start + (self.now + 1) * TICK_S - clock())
            for packet in self.tick():
                yield packet

    def _add(self, start: int, samples: Array) -> None:
        target = self.sound[start:][: len(samples)]
        target += samples[: len(target)]

    def _coded(self, samples: Array) -> Array:
        return mu_law(samples) if self.network.mu_law else samples

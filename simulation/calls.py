"""Renders a call, with one setting for each way in which a real one goes wrong."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

import aec
from simulation import devices
from simulation.rooms import laptop_room, unit_room
from simulation.signals import RATE, Array, Random, convolve, delayed, erle_db, highpassed
from simulation.sources import LEVEL, far_speech, near_speech

EVENT_S = 8


class Move(NamedTuple):
    room: Array  # The room's response after the move.
    share: Array  # How far it has come, from 0 to 1, at each of the microphone's samples.


def echo_of(
    played: Array, rate: int, room: Array, delays: Mapping[int, int], drift_ppm: float = 0, move: Move | None = None
) -> Array:
    """What the microphone hears of one loudspeaker. `delays` maps the sample at which each begins to its size."""
    length = len(played)
    if drift_ppm:
        played = devices.drifted(np.pad(played, (0, rate)), drift_ppm, rate)

    def through(response: Array) -> Array:
        sound, heard = convolve(played, response), np.zeros(length, played.dtype)
        for start, delay in sorted(delays.items()):
            heard[start:] = delayed(sound, delay, length)[start:]
        return heard

    echo = through(room)
    return echo + move.share * (through(move.room) - echo) if move else echo


@dataclass
class Call:
    rate: int
    mic: Array
    ref: Array
    voice: Array
    wanted: Array  # The microphone as it would be with no echo: the voice with its noise.
    canceller: aec.EchoCanceller = field(init=False)
    out: Array = field(init=False)

    def run(
        self, preset: str = "linear", overrides: Mapping[str, object] | None = None, room: aec.Room | None = None
    ) -> Self:
        """Clean the call. Sets `canceller`, and `out`, which lines up with `mic`."""
        self.canceller = aec.EchoCanceller(self.rate, aec.load_config(preset, overrides), self.ref.ndim, room)
        latency = self.canceller.latency_samples
        padded = (np.concatenate([x, np.zeros((latency, *x.shape[1:]), x.dtype)]) for x in (self.mic, self.ref))
        self.out = self.canceller.process(*padded)[latency:]
        return self

    def span(self, start_s: float, end_s: float | None = None) -> slice:
        return slice(round(start_s * self.rate), None if end_s is None else round(end_s * self.rate))

    def erle_db(self, start_s: float, end_s: float | None = None) -> float:
        return erle_db(self.mic[self.span(start_s, end_s)], self.out[self.span(start_s, end_s)])

    def voice_db(self, start_s: float, end_s: float | None = None) -> float:
        """The voice, high-passed as the presets do, over all else in the output."""
        voice = highpassed(self.voice, self.rate)[self.span(start_s, end_s)]
        return erle_db(voice, self.out[self.span(start_s, end_s)] - voice)


@dataclass(frozen=True, kw_only=True)
class Scene:
    """A laptop in a room. Levels are against the near-end voice."""

    rate: int = RATE
    t60_s: float = 0.3
    tail: float = 0.5  # The reverberation's level, against the direct sound's.
    delay_ms: float = 80
    drift_ppm: float = 0
    event_s: float = EVENT_S  # When any jump or move happens.
    jump_ms: float = 0
    moves: bool = False
    loudspeaker: Callable[[Array], Array] | None = None
    gates: bool = False  # The device's own processing ducks weak echo and lets loud echo through.
    echo_db: float = 0
    echo_level_from_s: float = 0  # That level is the mean from here on.
    noise_db: float = -55

    def echo(self, ref: Array, rng: Random) -> Array:
        """Each channel of `ref` has a path of its own."""
        echo = np.sum([self._echo(played, rng) for played in ref.reshape(len(ref), -1).T.astype(float)], axis=0)
        if self.gates:
            echo *= devices.gate(echo, self.rate, memory_s=0.02, threshold=3**0.5, exponent=2, floor=0.02)
        level = echo[round(self.echo_level_from_s * self.rate) :].std()
        return echo * LEVEL * 10 ** (self.echo_db / 20) / (level + 1e-30)

    def mix(self, ref: Array, echo: Array, voice: Array, rng: Random) -> Call:
        wanted = voice + rng.normal(0, LEVEL * 10 ** (self.noise_db / 20), len(echo))
        return Call(self.rate, (echo + wanted).astype(np.float32), ref.astype(np.float32), voice, wanted)

    def _echo(self, played: Array, rng: Random) -> Array:
        rate, event = self.rate, round(self.event_s * self.rate)
        draw_room = partial(laptop_room, rng, rate, self.t60_s, self.tail)
        room = draw_room()
        move = Move(draw_room(), np.arange(len(played)) >= event) if self.moves else None
        delays = {0: round(self.delay_ms * rate / 1000), event: round((self.delay_ms + self.jump_ms) * rate / 1000)}
        return echo_of(
            self.loudspeaker(played) if self.loudspeaker else played, rate, room, delays, self.drift_ppm, move
        )


def call(
    seed: int = 0, seconds: float = 14, ref: Array | None = None, voice_from_s: float | None = None, **settings: Any
) -> Call:
    """The sample call's voices, or another `ref`, in a `Scene` with these settings."""
    scene, rng = Scene(**settings), np.random.default_rng(seed)
    if ref is None:
        ref = np.roll(far_speech(seconds, scene.rate), -seed * scene.rate)
    voice = np.zeros(len(ref))
    if voice_from_s is not None:
        voice += delayed(near_speech(len(ref) / scene.rate, scene.rate), round(voice_from_s * scene.rate), len(ref))
    return scene.mix(ref, scene.echo(ref, rng), voice, rng)


def heard(played: Array, rng: Random, delay_ms: float = 80, rate: int = RATE, **room: float) -> Array:
    """Through a new room, with a power gain of 1. `room` has settings of `unit_room`."""
    return echo_of(played, rate, unit_room(rng, rate, **room), {0: round(delay_ms * rate / 1000)})


def plain_echo(ref: Array, rng: Random, rate: int = RATE, t60_s: float = 0.15, delay_ms: float = 0) -> Array:
    """A still room at a fixed gain of about -6 dB, with noise near the last bit of a 16-bit recording."""
    echo = echo_of(ref.astype(float), rate, 0.5 * laptop_room(rng, rate, t60_s), {0: round(delay_ms * rate / 1000)})
    return echo + rng.normal(0, 3e-5, len(ref))

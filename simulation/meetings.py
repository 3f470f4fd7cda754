"""A meeting as a recorder gets it: the microphone and the system's sound, from two callbacks on two clocks."""

import heapq
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple
from unittest import mock

import numpy as np
import soxr

import aec
from simulation.calls import heard
from simulation.signals import RATE, Array, gain
from simulation.sources import LEVEL, far_speech, near_speech

# Each turn of the far end: its length in seconds, and whether the near end talks over it.
TURNS = ((3, False), (1, False), (4, True), (1, False), (3, False), (3, True), (1, False), (4, True), (2, False))
FIRST_TURN_S, PAUSES_S, RINGING_S, FADE_S = 1.5, (0.8, 2.5), 0.5, 0.005
CLOCK_S = 5000.0  # The clock's reading when the meeting begins.
NOISE_DB = -55


@dataclass(frozen=True, kw_only=True)
class Stream:
    """How one of the two is delivered."""

    rate: int = 48000
    blocks: tuple[int, int] = (480, 480)  # The least and the most samples in a block.
    ppm: float = 0  # How fast its clock runs.
    late_s: float = 0  # Every block arrives this long after its end,
    jitter_s: float = 0  # and up to this much more.
    # Exact; off by up to half the jitter either way; counted from the samples; or left out.
    times: Literal["exact", "jittery", "counted", "none"] = "exact"
    stops: bool = False  # It delivers nothing while it is silent.
    lost_s: tuple[tuple[float, float], ...] = ()  # When each lost stretch begins and ends.

    @property
    def true_rate(self) -> float:
        return self.rate * (1 + 1e-6 * self.ppm)


class Block(NamedTuple):
    arrival_s: float
    name: str
    position: int
    samples: Array
    time_s: float | None


class Turn(NamedTuple):
    start_s: float
    end_s: float
    is_double: bool


class Meeting:
    """`mic`, `voice` and `far` are on the microphone's clock, and `ref` is `far` on the reference's."""

    def __init__(
        self,
        seed: int,
        mic: Stream,
        ref: Stream,
        turns: Iterable[tuple[float, bool]] = TURNS,
        speech: Callable[[str, float, int], Array] | None = None,
        delay_ms: float = 60,
    ) -> None:
        """`speech` gives a phrase of the "far" or "near" end, of a length in seconds, for a turn's number."""
        self.streams, self._rng, self.turns = {"mic": mic, "ref": ref}, np.random.default_rng(seed), []
        start_s, speech = FIRST_TURN_S, speech or _sample_phrase
        for seconds, is_double in turns:
            self.turns.append(Turn(start_s, start_s + seconds, is_double))
            start_s += seconds + self._rng.uniform(*PAUSES_S)
        far, voice = np.zeros((2, 2 * round(start_s * RATE / 2)))
        for number, turn in enumerate(self.turns):
            for side, sound in (("far", far), ("near", voice))[: 1 + turn.is_double]:
                phrase = speech(side, turn.end_s - turn.start_s, seed + number)
                sound[round(turn.start_s * RATE) :][: len(phrase)] = phrase
        if ref.rate < RATE:  # The loudspeaker plays no more than the reference holds.
            far = soxr.resample(soxr.resample(far, RATE, ref.rate), ref.rate, RATE)
        sound = heard(far, self._rng, delay_ms) + voice + self._rng.normal(0, LEVEL * gain(NOISE_DB), len(far))
        self.mic, self.voice, self.far = (_sampled(one, mic) for one in (sound, voice, far))
        self.ref = _sampled(far, ref) * _within(self.turns, ref, len(_sampled(far, ref)))

    def span(self, turn: Turn) -> slice:
        """The turn and its echo, in the microphone's samples."""
        return slice(*(round(at_s * self.streams["mic"].rate) for at_s in (turn.start_s, turn.end_s + RINGING_S)))

    def blocks(self, repeats: int = 1) -> Iterator[Block]:
        """In the order of their arrival. The whole meeting is held `repeats` times, with no break."""
        mic, ref = self.streams["mic"], self.streams["ref"]
        if repeats > 1:  # The two must last equally long, to a fraction of a sample.
            ref = replace(ref, ppm=1e6 * (len(self.ref) / len(self.mic) * mic.true_rate / ref.rate - 1))
        both = (
            _cut(name, sound, one, repeats) for name, sound, one in (("mic", self.mic, mic), ("ref", self.ref, ref))
        )
        return heapq.merge(*both, key=lambda block: block.arrival_s)


def _cut(name: str, sound: Array, stream: Stream, repeats: int) -> Iterator[Block]:
    rng, end, arrival_s = np.random.default_rng([len(sound), name == "mic"]), 0, 0.0
    while (start := end) < repeats * len(sound):
        end = min(start + int(rng.integers(stream.blocks[0], stream.blocks[1] + 1)), repeats * len(sound))
        samples, start_s = sound[np.arange(start, end) % len(sound)], start / stream.true_rate
        if (stream.stops and not samples.any()) or any(one <= start_s < other for one, other in stream.lost_s):
            continue
        jitter_s = rng.uniform(0, stream.jitter_s)
        arrival_s = max(arrival_s, end / stream.true_rate + stream.late_s + jitter_s)
        times_s = {
            "exact": start_s,
            "jittery": start_s + jitter_s - stream.jitter_s / 2,
            "counted": start / stream.rate,
        }
        yield Block(
            arrival_s, name, start, samples, None if stream.times == "none" else CLOCK_S + times_s[stream.times]
        )


def feed(
    canceller: aec.MeetingCanceller, blocks: Iterable[Block], read_s: float = 0.1
) -> Iterator[tuple[Array, Array]]:
    """Add each block while the system's clock shows its arrival, and read every `read_s`."""
    now_s = read_at_s = 0.0
    with mock.patch.object(time, "monotonic", lambda: now_s):
        for block in blocks:
            now_s = block.arrival_s
            (canceller.add_mic if block.name == "mic" else canceller.add_ref)(block.samples, block.time_s)
            if now_s >= read_at_s:
                read_at_s = now_s + read_s
                yield canceller.read()


def record(meeting: Meeting, config: str = "default") -> tuple[Array, Array]:
    """Return "me" and "them"."""
    canceller = aec.MeetingCanceller(meeting.streams["mic"].rate, meeting.streams["ref"].rate, config)
    me, them = np.concatenate([*feed(canceller, meeting.blocks()), canceller.finish()], axis=1)
    return me, them


def record_repeatedly(meeting: Meeting, repeats: int, config: str = "default") -> Iterator[tuple[Array, Array]]:
    """Yield "me" and "them" of each repeat in turn, and keep no more. Nothing of the microphone may be lost."""
    canceller = aec.MeetingCanceller(meeting.streams["mic"].rate, meeting.streams["ref"].rate, config)

    def parts() -> Iterator[tuple[Array, Array]]:
        yield from feed(canceller, meeting.blocks(repeats))
        yield canceller.finish()

    kept, count = [], 0
    for part in parts():
        kept.append(np.array(part))
        if (count := count + len(part[0])) >= len(meeting.mic):
            whole, rest = np.split(np.hstack(kept), [len(meeting.mic)], axis=1)
            kept, count = [rest], rest.shape[1]
            yield whole[0], whole[1]


def ideally_paired(meeting: Meeting, config: str = "default") -> Array:
    """What is left when nothing is lost, and the reference is on the microphone's own clock."""
    canceller = aec.EchoCanceller(meeting.streams["mic"].rate, config)
    mic, far = (np.pad(sound, (0, canceller.latency_samples)) for sound in (meeting.mic, meeting.far))
    return canceller.process(mic, far)[canceller.latency_samples :]


def lag_s(sound: Array, original: Array, rate: int) -> float:
    """How much later `sound` is."""
    size = 2 * len(sound)
    correlation = np.fft.irfft(np.fft.rfft(sound, size) * np.fft.rfft(original, size).conj())
    return ((int(correlation.argmax()) + len(sound)) % size - len(sound)) / rate


def _sample_phrase(side: str, seconds: float, number: int) -> Array:
    speech = (far_speech if side == "far" else near_speech)(3.1 * number + seconds)[round(3.1 * number * RATE) :]
    edge = np.arange(len(speech)) / (FADE_S * RATE)
    return speech * np.minimum(np.minimum(edge, edge[::-1]), 1)


def _sampled(sound: Array, stream: Stream) -> Array:
    return (sound if stream.true_rate == RATE else soxr.resample(sound, RATE, stream.true_rate)).astype(np.float32)


def _within(turns: list[Turn], stream: Stream, length: int) -> Array:
    """True within the turns, so that the resampler's faint ringing does not keep a stream running."""
    times_s, mask = np.arange(length) / stream.true_rate, np.zeros(length, bool)
    for turn in turns:
        mask |= (turn.start_s - FADE_S < times_s) & (times_s < turn.end_s + FADE_S)
    return mask

"""Runs the canceller over a whole recording, and lines its output up with the microphone."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from aec.audio import MAX_RATE, MAX_REF_CHANNELS
from aec.canceller import EchoCanceller
from aec.config import load_config
from aec.config.settings import Config
from aec.media.layouts import downmixed
from aec.media.streams import Block, Source, StreamReader, resampled
from aec.offline.aligned_reference import AlignedReference
from aec.offline.alignment import Alignment
from aec.offline.opening import better_of
from aec.room import Room

STEP_S = 0.5  # Cleaned at a time, and so the finest detail of the figures.
FIRST_PASS_S = 15.0  # Of echo, for the first of two passes. The filter has settled by then.
OPENING_S = 3.0  # Then the opening once more, as the delay or the room may have moved since.
LOOK_BACK_S = 2.0  # An echo starts up to this long before its first estimate.
PAUSE_S = 1.0  # Between the passes, for the first one's sound to leave the filter.
COMPARED_S = 5.0  # After this, a new canceller has caught up.


class Step(NamedTuple):
    """A stretch of the microphone before and after, and what was known at its end."""

    mic: Block
    out: Block
    ref_power: float
    delay_ms: float  # NaN until an echo is found, as is the drift.
    drift_ppm: float
    problem: str | None


class Cleaner:
    """One run over one pair of recordings, with a canceller for each microphone channel."""

    def __init__(self, mic: Source, ref: Source, config: Config, alignment: Alignment | None, offset_s: float) -> None:
        """`offset_s` serves where there is no alignment."""
        self._mic, self._ref, self._alignment, self._offset_s = mic, ref, alignment, offset_s
        self._config = load_config(config, {"delay.fixed_ms": 0}) if alignment else config
        self._ref_channels = min(ref.channels, MAX_REF_CHANNELS)
        self.rate = min(mic.rate, MAX_RATE)
        self._start([None] * mic.channels)
        self._step = round(STEP_S * self.rate)
        self._delay_ms = self._drift_ppm = self._ref_power = np.nan
        self._problem: str | None = None

    def steps(self, two_pass: bool = False) -> Iterator[Step]:
        """The whole recording, at the microphone's rate and length."""
        if two_pass:
            self._learn(FIRST_PASS_S)
            self._learn(OPENING_S)
        opening = self._best_opening() if two_pass and self._config.suppressor.amount else None
        mic = self._mic
        heard: deque[Block] = deque()  # What the canceller has taken, so that the file is decoded once.
        before = StreamReader(_taken_from(heard), mic.channels)
        cleaned = self._cleaned(_added_to(heard, mic.blocks()), opening)
        after = StreamReader(resampled(cleaned, self.rate, mic.rate), mic.channels)
        step = round(STEP_S * mic.rate)
        for start in range(0, mic.frames, step):
            count = min(step, mic.frames - start)
            out = after.read(start, count)
            yield Step(before.read(start, count), out, self._ref_power, self._delay_ms, self._drift_ppm, self._problem)

    def _start(self, rooms: Sequence[Room | None]) -> None:
        self.cancellers = [EchoCanceller(self.rate, self._config, self._ref_channels, room) for room in rooms]

    def _open(self, heard: Iterable[Block] | None = None) -> tuple[StreamReader, AlignedReference]:
        mic, ref, channels = self._mic, self._ref, self._ref_channels

        def played() -> Iterator[Block]:
            return resampled(downmixed(ref, channels), ref.rate, self.rate)

        return (
            StreamReader(resampled(heard or mic.blocks(), mic.rate, self.rate), mic.channels),
            AlignedReference(played, channels, self.rate, self._alignment, self._config, self._offset_s),
        )

    def _process(self, mic: Block, ref: Block) -> Block:
        return np.stack([one.process(mic[:, channel], ref) for channel, one in enumerate(self.cancellers)], axis=1)

    def _learn(self, seconds: float) -> None:
        """Learn the room from the first stretch that has an echo."""
        mic, ref = self._open()
        start_s = max(self._alignment.times_s[0] - LOOK_BACK_S, 0) if self._alignment else 0
        end_s = min(start_s + seconds, self._mic.frames / self._mic.rate)
        for start in range(int(start_s * self.rate), int(end_s * self.rate) - self._step + 1, self._step):
            self._process(mic.read(start, self._step), ref.read(start, self._step))
        pause = round(PAUSE_S * self.rate)
        self._process(*(np.zeros((pause, n), np.float32) for n in (self._mic.channels, self._ref_channels)))

    def _best_opening(self) -> Block:
        """Also start afresh in the learned room, since the suppressor's memory is of another part of the call."""
        rooms, takes = [one.room for one in self.cancellers], []
        for given in ([None] * len(rooms), rooms):
            self._start(given)
            takes.append(np.concatenate(list(islice(self._cleaned(), round(COMPARED_S / STEP_S)))))
        self._start(rooms)
        return better_of(self._open()[0].read(0, len(takes[0])), takes[0], takes[1], self.rate)

    def _cleaned(self, heard: Iterable[Block] | None = None, opening: Block | None = None) -> Iterator[Block]:
        mic, ref = self._open(heard)
        latency = self.cancellers[0].latency_samples
        length = -(-self._mic.frames * self.rate // self._mic.rate)
        self._process(mic.read(0, latency), ref.read(0, latency))
        for start in range(latency, length + latency, self._step):
            count = min(self._step, length + latency - start)
            played = ref.read(start, count)
            out = self._process(mic.read(start, count), played)
            if opening is not None and start - latency < len(opening):
                out = opening[start - latency :][:count]
            self._ref_power = float(np.mean(np.square(played, dtype=float)))
            self._read_stats(ref, start + count)
            yield out

    def _read_stats(self, ref: AlignedReference, position: int) -> None:
        """Add what alignment took out to what the engine follows."""
        self._delay_ms = self._drift_ppm = np.nan
        each = [one.stats for one in self.cancellers]
        self._problem = next((one.problem for one in each if one.problem), None)
        if stats := next((one for one in each if one.echo_found), None):
            self._delay_ms = stats.delay_ms + 1000 * ref.shift(position) / self.rate
            self._drift_ppm = stats.drift_ppm
            if alignment := self._alignment:
                self._drift_ppm += 1e6 * float(np.interp(position / self.rate, alignment.times_s, alignment.slopes))


def _added_to(queue: deque[Block], blocks: Iterable[Block]) -> Iterator[Block]:
    for block in blocks:
        queue.append(block)
        yield block


def _taken_from(queue: deque[Block]) -> Iterator[Block]:
    while queue:
        yield queue.popleft()

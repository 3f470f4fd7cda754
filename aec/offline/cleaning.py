"""Runs the canceller over a whole recording, and lines its output up with the microphone."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from aec.canceller import EchoCanceller
from aec.common.audio import MAX_RATE, MAX_REF_CHANNELS
from aec.config import load_config
from aec.config.settings import Config
from aec.dsp.alignment.delay_search import CHANCE_SCORE
from aec.dsp.control import hints
from aec.dsp.engine import Engine
from aec.media.downmix import downmixed
from aec.media.streams import Block, Source, StreamReader, resampled
from aec.offline.align.aligned_reference import AlignedReference, Placement
from aec.offline.align.returning_voice import Turns
from aec.offline.two_pass_opening import better_of
from aec.room import Room

STEP_S = 0.5  # This much is cleaned at a time, which is the finest detail of the figures.
FIRST_PASS_S = 15.0  # The first of two passes learns from this much echo. The filter has settled by then.
OPENING_S = 3.0  # It then learns this much of the opening again, as the delay or the room may have moved since.
LOOK_BACK_S = 2.0  # An echo starts up to this long before its first estimate.
PAUSE_S = 1.0  # Silence between the passes, for the first one's sound to leave the filter.
ECHO_ONLY_POWER_SHARE = 0.1  # A step of which a cleaning leaves under this share of the power holds no voice.
COMPARED_S = 5.0  # The two cleanings of the opening are compared for this long. By then a new canceller has caught up.


class Step(NamedTuple):
    """A stretch of the microphone before and after, and what was known at its end."""

    mic: Block
    out: Block
    ref_power: float
    delay_ms: float  # NaN until an echo is found, as is the drift.
    drift_ppm: float
    problem: str | None
    voice_probability: float  # NaN without the suppressor.


class Cleaner:
    """One run over one pair of recordings, with a canceller for each microphone channel."""

    def __init__(
        self,
        mic: Source,
        ref: Source,
        config: Config,
        placement: Placement,
        ref_may_be_late: bool = True,
        turns: Turns | None = None,
    ) -> None:
        self._mic, self._ref, self._placement, self._alignment = mic, ref, placement, placement.alignment
        self._config = load_config(config, {"delay.fixed_ms": 0}) if self._alignment else config
        self._ref_may_be_late, self._turns = ref_may_be_late, turns
        self._ref_channels = min(ref.channels, MAX_REF_CHANNELS)
        self.rate = min(mic.rate, MAX_RATE)
        self._start([None] * mic.channels)
        self._step = round(STEP_S * self.rate)
        self._delay_ms = self._drift_ppm = self._ref_power = self._voice_probability = np.nan
        self._problem: str | None = None

    def steps(self, two_pass: bool = False) -> Iterator[Step]:
        """Clean the whole recording, and yield it at the microphone's rate and length."""
        if two_pass:
            start_s = max(self._alignment.times_s[0] - LOOK_BACK_S, 0) if self._alignment else 0
            for seconds in (FIRST_PASS_S, OPENING_S):
                self.learn([(start_s, min(start_s + seconds, self._mic.frames / self._mic.rate))])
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
            known = self._ref_power, self._delay_ms, self._drift_ppm, self._problem, self._voice_probability
            yield Step(before.read(start, count), out, *known)

    def learn(self, spans_s: Sequence[tuple[float, float]]) -> None:
        """Learn the room from these stretches, which are in order, or from as many as `FIRST_PASS_S` holds."""
        mic, ref = self._open()
        left_s = FIRST_PASS_S
        for start_s, end_s in spans_s:
            self._run(mic, ref, start_s, min(end_s, start_s + left_s))
            left_s -= min(end_s - start_s, left_s)
        pause = round(PAUSE_S * self.rate)
        self._process(
            np.zeros((pause, self._mic.channels), np.float32), np.zeros((pause, self._ref_channels), np.float32)
        )
        for one in self.cancellers:
            one.expect_echo()

    def tried(self, start_s: float, end_s: float) -> np.ndarray:
        """Clean a stretch for a trial. Each row has a step's power before and after."""
        return np.reshape(self._run(*self._open(), start_s, end_s), (-1, 2))

    def _run(self, mic: StreamReader, ref: AlignedReference, start_s: float, end_s: float) -> list[tuple[float, float]]:
        """Return the power of each step, before and after."""
        end, powers = round(end_s * self.rate), []
        for start in range(round(start_s * self.rate), end, self._step):
            heard = mic.read(start, min(self._step, end - start))
            out = self._process(heard, ref.read(start, len(heard)))
            powers.append((float(np.square(heard, dtype=float).sum()), float(np.square(out, dtype=float).sum())))
        return powers

    def _start(self, rooms: Sequence[Room | None]) -> None:
        settings = self.rate, self._config, self._ref_channels
        self.cancellers = [FileCanceller(*settings, room, self._ref_may_be_late) for room in rooms]

    def _open(self, heard: Iterable[Block] | None = None) -> tuple[StreamReader, AlignedReference]:
        mic, ref, channels = self._mic, self._ref, self._ref_channels

        def played() -> Iterator[Block]:
            return resampled(downmixed(ref, channels), ref.rate, self.rate)

        return (
            StreamReader(resampled(heard or mic.blocks(), mic.rate, self.rate), mic.channels),
            AlignedReference(played, channels, self.rate, self._placement),
        )

    def _process(self, mic: Block, ref: Block, is_voice: bool = False) -> Block:
        pairs = zip(self.cancellers, mic.T, strict=True)
        return np.stack([(one.process_voice if is_voice else one.process)(own, ref) for one, own in pairs], axis=1)

    def _best_opening(self) -> Block:
        """Clean the opening with and without the learned room, and return the better of each.

        The cancellers then start afresh in that room, since the suppressor's memory is of another part of the call.
        """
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
            is_voice = self._turns is not None and self._turns.is_users(start / self.rate, (start + count) / self.rate)
            out = self._process(mic.read(start, count), played, is_voice)
            if opening is not None and start - latency < len(opening):
                out = opening[start - latency :][:count]
            self._ref_power = float(np.mean(np.square(played, dtype=float)))
            self._voice_probability = np.array([one.voice_probability for one in self.cancellers], float).max()
            self._read_stats(start + count)
            yield out

    def _read_stats(self, position: int) -> None:
        """Read the engine's delay and drift, and add what the alignment took out."""
        self._delay_ms = self._drift_ppm = np.nan
        each = [one.stats for one in self.cancellers]
        self._problem = next((one.problem for one in each if one.problem), None)
        if stats := next((one for one in each if one.echo_found), None):
            self._delay_ms = stats.delay_ms + 1000 * self._placement.shift_s(position / self.rate)
            self._drift_ppm = stats.drift_ppm
            if alignment := self._alignment:
                self._drift_ppm += 1e6 * float(np.interp(position / self.rate, alignment.times_s, alignment.slopes))


def untouched_steps(mic: Source, ref_power: float) -> Iterator[Step]:
    """The microphone as it is."""
    reader, step = StreamReader(mic.blocks(), mic.channels), round(STEP_S * mic.rate)
    for start in range(0, mic.frames, step):
        block = reader.read(start, min(step, mic.frames - start))
        yield Step(block, block, ref_power, np.nan, np.nan, None, np.nan)


def _added_to(queue: deque[Block], blocks: Iterable[Block]) -> Iterator[Block]:
    for block in blocks:
        queue.append(block)
        yield block


def _taken_from(queue: deque[Block]) -> Iterator[Block]:
    while queue:
        yield queue.popleft()


class FileCanceller(EchoCanceller):
    """A canceller that can be told what the survey of a whole recording knows, and a live call cannot."""

    def __init__(self, rate: int, config: Config, channels: int, room: Room | None, ref_may_be_late: bool) -> None:
        self._ref_may_be_late = ref_may_be_late
        super().__init__(rate, config, channels, room)

    def process_voice(self, mic: Block, ref: Block) -> Block:
        """`process`, for a block in which the reference is known to hold the user's voice."""
        with hints.known_voice(self._engine):
            return self.process(mic, ref)

    def expect_echo(self) -> None:
        hints.expect_echo(self._engine)

    @property
    def likeliest_delay_s(self) -> float:
        """The delay search's highest peak, even if the engine is too unsure to act on it. NaN if it may be chance."""
        peak = self._engine.recovery.new_echo.search.echo
        delay_s = peak.delay_samples / self.filter_rate - self._config.delay.hold_mic_ms / 1000
        return delay_s if peak.score > CHANCE_SCORE else np.nan

    def _new_engine(self) -> Engine:
        return Engine(self._config, self._rate, self._channels, ref_may_be_late=self._ref_may_be_late)

"""One call through any framework: what every adapter does between its framework and an `AgentCanceller`."""

import asyncio
import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from aec.agent.canceller import AgentCanceller
from aec.agent.schedule import LOOKAHEAD_S
from aec.common.pcm import PcmReader
from aec.config import ConfigSource, load_config
from aec.integrations.sent_speech import KEPT_AFTER_PLAYING_S, SentSpeech, Speech
from aec.room import Room, RoomSource, path_in

STALL_S = 0.25  # A microphone frame that is this late means a stall.
LONGEST_STALL_S = 5.0  # After a stall this long, no burst of frames will make up for it.
SELF_RECOVERED_LOSS_S = 0.75 * LOOKAHEAD_S  # The canceller finds a smaller loss by itself.
PROBLEM_CHECK_S = 0.25  # `stats.problem` is read after each such time of microphone audio.


class Log(Protocol):
    def info(self, message: str, /) -> None: ...

    def warning(self, message: str, /) -> None: ...

    def exception(self, message: str, /) -> None: ...


class AgentCall:
    """Use it from one event loop; `canceller` and `room` may be read from any thread.

    Only making it can raise: after that, an error is logged, and the call goes on.
    """

    def __init__(self, config: ConfigSource, room: RoomSource | None, log: Log) -> None:
        self.enabled = True
        self.canceller: AgentCanceller | None = None
        self._config, self._log = load_config(config), log
        self._room = None if room is None else Room(path_in(room))
        self._sent, self._readers = SentSpeech(), dict[int, PcmReader]()  # A reader for each number of channels.
        self._rate: int | None = None  # The microphone's rate, from when a canceller is asked for.
        self._starting: asyncio.Task[None] | None = None
        self._heard_at, self._has_heard, self._has_stalled = time.monotonic(), False, False
        self._started_at = self._silenced_s = self._unreported_s = 0.0
        self._problem: str | None = None
        self._logged: set[type] = set()

    @property
    def room(self) -> Room | None:
        canceller = self.canceller  # Read once: another thread may ask while the loop ends the call.
        return (canceller and canceller.room) or self._room

    def start(self, rate: int) -> None:
        """Have a canceller made for a microphone at this rate, unless there is one. The loop goes on meanwhile."""
        with self.guard():
            if rate != self._rate:
                self._drop_canceller()
                self._started_at, self._silenced_s = time.monotonic(), 0.0
                self._starting, self._rate = asyncio.get_running_loop().create_task(self._make_canceller(rate)), rate

    async def wait_until_started(self) -> None:
        """Cancelling this wait does not cancel the start."""
        if self._starting and not self._starting.done():
            await asyncio.wait([self._starting])

    def stop(self) -> None:
        """Free everything but the learned room."""
        self._drop_canceller()
        self._sent = SentSpeech()

    def play(self, pcm: bytes, rate: int, channels: int) -> None:
        with self.guard():
            reader = self._readers.setdefault(channels, PcmReader(channels))
            samples = reader.peek(pcm, "ref")
            reader.consume(pcm, len(samples))
            if len(samples):
                self._allow_for_stall()
                self._queue(Speech(_mono(samples), rate))

    def interrupt(self) -> None:
        self._readers.clear()
        self.take_back(math.inf)

    def keep_first(self, seconds: float) -> None:
        """Drop all of the queue but its first `seconds`."""
        self.take_back(self._queued_s - seconds)

    def take_back(self, seconds: float) -> None:
        """Drop the last `seconds` of the queue."""
        with self.guard():
            if seconds > 0:
                queued_s = self.canceller.interrupt() if self.canceller else self._sent.unplayed_s
                kept = self._sent.last(queued_s, but_s=seconds)
                self._sent.clear()
                for speech in kept:
                    self._queue(speech)

    def keep_last(self, seconds: float) -> None:
        """Drop all of the queue but its last `seconds`."""
        with self.guard():
            dropped_s = max(self._queued_s - seconds, 0.0)
            self._sent.drop(dropped_s)
            if self.canceller:
                self.canceller.drop(dropped_s)

    def pause(self) -> None:
        with self.guard():
            self._sent.pause()
            if self.canceller:
                self.canceller.pause()

    def resume(self) -> None:
        with self.guard():
            self._sent.resume()
            if self.canceller:
                self.canceller.resume()

    def clean(self, pcm: bytes, channels: int = 1) -> bytes:
        """The microphone without its echo, or else as it is. While not `enabled`, the canceller still keeps up."""
        with self.guard():
            if self.canceller and self._rate:
                seconds = len(pcm) / (2 * channels * self._rate)
                self._follow_arrival(seconds)
                if channels == 1:
                    out = self.canceller.process(pcm)
                else:
                    mic = _mono(np.frombuffer(pcm, np.int16).reshape(-1, channels))
                    out = self.canceller.process(mic).repeat(channels).tobytes()
                self._report(self.canceller, seconds)
                self._heard_at, self._has_heard = time.monotonic(), True
                return out if self.enabled else pcm
            is_starting = self._starting and not self._starting.done()
            if (
                self.enabled
                and is_starting
                and self._rate
                and self._may_hold_echo(len(pcm) / (2 * channels * self._rate))
            ):
                return bytes(len(pcm))
        return pcm

    @contextmanager
    def guard(self) -> Iterator[None]:
        """Log an error and go on. Each kind is logged once, since it would otherwise come with every frame."""
        try:
            yield
        except Exception as error:
            if type(error) not in self._logged:
                self._logged.add(type(error))
                self._log.exception(f"Echo cancellation failed. While it does, the microphone passes as it is. {error}")

    @property
    def _queued_s(self) -> float:
        return self.canceller.queued_seconds if self.canceller else self._sent.unplayed_s

    def _may_hold_echo(self, seconds: float) -> bool:
        """Whether to silence a frame that comes while the canceller starts.

        On a busy machine, those frames hold enough echo to stop a greeting. But no more of them can hold echo than
        has been played, nor come faster than time passes. The rest were recorded earlier, and are the caller's.
        """
        most_s = min(self._sent.played_s, time.monotonic() - self._started_at + seconds)
        may_hold_echo = bool(self._sent.unplayed_s) and self._silenced_s + seconds / 2 < most_s
        self._silenced_s += seconds * may_hold_echo
        return may_hold_echo

    async def _make_canceller(self, rate: int) -> None:
        """Make the canceller. It gets the speech that is yet to be played, or whose echo is yet to come."""
        with self.guard():
            canceller = await asyncio.to_thread(AgentCanceller, rate, None, self._config, self._room)
            unplayed_s = self._sent.unplayed_s
            for speech in self._sent.last(unplayed_s + KEPT_AFTER_PLAYING_S * bool(unplayed_s)):
                canceller.queue(speech.samples, speech.rate)
            canceller.skip(max(canceller.queued_seconds - unplayed_s, 0.0))
            if self._sent.is_paused:
                canceller.pause()
            self.canceller = canceller

    def _drop_canceller(self) -> None:
        if self._starting:
            self._starting.cancel()
        self._room, self.canceller, self._rate, self._starting = self.room, None, None, None

    def _queue(self, speech: Speech) -> None:
        queued_s = self.canceller.queued_seconds if self.canceller else 0.0
        if self.canceller:
            self.canceller.queue(speech.samples, speech.rate)
        self._sent.add(speech, queued_s)

    def _allow_for_stall(self) -> None:
        """Queue silence for a stalled microphone.

        Its late frames were recorded before the new speech, and must not use it up.
        """
        waited_s = time.monotonic() - self._heard_at
        if waited_s > LONGEST_STALL_S:
            self._catch_up(0.0)
        elif self.canceller and self._rate and self._has_heard:
            gap_s = waited_s - self.canceller.queued_seconds
            if gap_s > STALL_S:
                self.canceller.queue(np.zeros(round(gap_s * self._rate), np.int16))

    def _follow_arrival(self, seconds: float) -> None:
        """Notice a stall. What it lost is known only once any burst of late frames is over."""
        waited_s = time.monotonic() - self._heard_at
        if waited_s > seconds + STALL_S:
            self._has_stalled = True
        elif self._has_stalled and waited_s > seconds / 2:
            self._has_stalled = False
            self._catch_up(seconds)

    def _catch_up(self, due_s: float) -> None:
        if (
            self.canceller
            and (lost_s := self.canceller.queued_seconds - due_s - self._sent.unplayed_s) > SELF_RECOVERED_LOSS_S
        ):
            self.canceller.skip(lost_s)

    def _report(self, canceller: AgentCanceller, seconds: float) -> None:
        self._unreported_s += seconds
        if self._unreported_s < PROBLEM_CHECK_S:
            return
        last, self._problem, self._unreported_s = self._problem, canceller.stats.problem, 0.0
        if self._problem and self._problem != last:
            self._log.warning(f"Echo cancellation: {self._problem}")
        elif last and not self._problem:
            self._log.info("Echo cancellation: the problem has cleared.")


def _mono(samples: NDArray[Any]) -> NDArray[np.int16]:
    return samples if samples.ndim == 1 else samples.mean(axis=1).round().astype(np.int16)


def missing_extra(extra: str, error: ImportError) -> ImportError:
    return ImportError(
        f"aec.integrations.{extra} cannot import its framework ({error}). "
        f'Install the extra: pip install ".[{extra}]" in the project\'s folder.'
    )

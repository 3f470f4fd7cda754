"""Echo cancellation for voice agents, whose loudspeaker audio comes early, in bursts and at its own rate."""

import dataclasses
import math
from collections.abc import Callable
from numbers import Real
from typing import Any, NoReturn, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from aec.agent.encoding_check import EncodingCheck
from aec.agent.lookahead import LookaheadCanceller
from aec.agent.rate_check import RateCheck
from aec.agent.schedule import PIECE_S, Schedule
from aec.agent.timeline import Burst
from aec.common.audio import as_float, check_channels, check_mic, check_rate, check_ref
from aec.common.locks import NonReentrantLock, Outcome
from aec.common.pcm import Pcm, PcmReader, check_encoding, encode, is_pcm
from aec.config import ConfigSource
from aec.errors import AecError, CopyError
from aec.room import Room, RoomSource
from aec.stats import Stats

MAX_QUEUED_S = 600


class AgentCanceller:
    """Removes an agent's own speech from its microphone.

    Queued audio is taken to play without a break, from the start of the next microphone block.
    Call `process` on every block, whether or not the agent is speaking. Any thread may use it:
    `process` and `reset` wait for each other, and the queue's calls do not wait for the engine.

    `encoding` is that of all bytes, in and out: "pcm16", "mulaw" or "alaw".
    """

    _voice: float

    def __init__(
        self,
        mic_rate: int,
        ref_rate: int | None = None,
        config: ConfigSource = "default",
        room: RoomSource | None = None,
        ref_channels: int = 1,
        encoding: str = "pcm16",
    ) -> None:
        self._channels, self._encoding = check_channels(ref_channels), check_encoding(encoding)
        self._canceller = LookaheadCanceller(mic_rate, config, ref_channels, room)
        self._ref_rate = check_rate(mic_rate if ref_rate is None else ref_rate)
        self._processing = NonReentrantLock()  # Held for a whole `process` or `reset`.
        # Guards the schedule and the reference's reader. The engine runs without it.
        self._queueing = NonReentrantLock()
        self._start()

    def queue(self, ref: ArrayLike, rate: int | None = None) -> None:
        """Add audio as it is queued for the loudspeaker: float, int16 or bytes, at `ref_rate` or `rate`."""
        rate = self._ref_rate if rate is None else check_rate(rate)
        self._queueing.run(self._add, ref, rate)

    def interrupt(self) -> float:
        """Drop the audio that has not been played yet, and return its length in seconds."""
        return self._queueing.run(self._clear)

    def drop(self, seconds: float) -> None:
        """Tell the canceller that the player has discarded the next `seconds` of its queue, and plays on after them."""
        self._queueing.run(self._schedule.drop, _check_lost(seconds))

    def pause(self) -> None:
        """Tell the canceller that the loudspeaker has stopped, but keeps its queue."""
        self._queueing.run(self._schedule.pause)

    def resume(self) -> None:
        self._queueing.run(self._schedule.resume)

    def skip(self, seconds: float) -> None:
        """Tell the canceller that `seconds` of microphone audio were lost, while the loudspeaker played on."""
        self._queueing.run(self._schedule.skip, _check_lost(seconds))

    def reset(self) -> None:
        """Forget the call so far, its queue and any pause, but not a room that was given."""
        self._run_alone(self._reset)

    @overload
    def process(self, mic: Pcm) -> bytes: ...  # type: ignore[overload-overlap]

    @overload
    def process(self, mic: ArrayLike) -> NDArray[Any]: ...

    def process(self, mic: ArrayLike) -> NDArray[Any] | bytes:
        """Return a microphone block of any length without the echo, in the same shape and sample type."""
        return self._run_alone(self._process, mic)

    @property
    def playback(self) -> NDArray[np.float32]:
        """The audio that the last `process` took from the queue, at the microphone's rate and length.

        A duplex stream that plays this keeps the echo's delay exactly the same from reply to reply.
        Once it has been read, it is taken to be what the loudspeaker plays, gaps and all.
        """
        self._schedule.is_exact = True
        return self._playback[:, 0] if self._channels == 1 else self._playback

    @property
    def queued_seconds(self) -> float:
        return self._queueing.run(lambda: self._schedule.queued_s)

    @property
    def latency_samples(self) -> int:
        """The output lags the microphone by exactly this."""
        return self._canceller.latency_samples

    @property
    def stats(self) -> Stats:
        stats, checks = self._canceller.stats, (self._mic_check, self._ref_check, self._rate_check)
        problem = next((check.problem for check in checks if check.problem), stats.problem)
        return dataclasses.replace(stats, problem=problem)

    @property
    def voice_probability(self) -> float | None:
        return self._voice if self._canceller.config.uses_network else None

    @property
    def room(self) -> Room | None:
        return self._canceller.room

    def __reduce__(self) -> NoReturn:
        raise CopyError

    def _start(self) -> None:
        self._schedule = Schedule(self._canceller.sample_rate, self._channels, self._canceller.history_samples)
        self._mic_reader, self._ref_reader = PcmReader(1, self._encoding), PcmReader(self._channels, self._encoding)
        self._mic_check = EncodingCheck("mic", self._encoding, self._canceller.sample_rate)
        self._ref_check = EncodingCheck("ref", self._encoding, self._ref_rate)
        self._rate_check = RateCheck(self._canceller.sample_rate)
        self._playback, self._voice = np.zeros((0, self._channels), np.float32), 0.0

    def _run_alone(self, function: Callable[..., Outcome], *arguments: Any) -> Outcome:
        """Run `function` under the processing lock.

        A signal handler whose thread holds the queue's lock is refused. It would wait forever for a `process` that
        needs that lock.
        """
        self._queueing.refuse_reentry()
        return self._processing.run(function, *arguments)

    def _reset(self) -> None:
        self._canceller.reset()
        self._queueing.run(self._start)

    def _add(self, ref: ArrayLike, rate: int) -> None:
        samples = self._ref_reader.peek(ref, "ref")
        check_ref(samples, self._channels)
        if (total_s := self._schedule.queued_s + len(samples) / rate) > MAX_QUEUED_S:
            raise AecError(
                f"The queue would hold {math.ceil(total_s)} s, over its limit of {MAX_QUEUED_S} s, so this audio "
                "was not added. Call process on every microphone block, and queue long audio in parts."
            )
        # This makes a copy, since callers reuse their buffers.
        floats = np.nan_to_num(as_float(samples, "ref"), nan=0.0, posinf=0.0, neginf=0.0)
        self._ref_reader.consume(ref, len(floats))
        if is_pcm(ref):
            self._ref_check.add(bytes(ref))
        if len(floats):
            self._schedule.add(burst := Burst(floats.reshape(-1, self._channels), rate))
            self._rate_check.add_ref(burst)

    def _clear(self) -> float:
        dropped_s = self._schedule.queued_s
        self._schedule.clear()
        self._ref_reader.clear()
        self._ref_check.restart()
        return dropped_s

    def _process(self, mic: ArrayLike) -> NDArray[Any] | bytes:
        samples = self._mic_reader.peek(mic, "mic")
        check_mic(as_float(samples, "mic"))
        self._mic_reader.consume(mic, len(samples))
        out, playback = np.empty_like(samples), np.empty((len(samples), self._channels), np.float32)
        size, voices = round(PIECE_S * self._canceller.sample_rate), []
        for start in range(0, len(samples), size):
            span = slice(start, start + size)
            out[span], playback[span] = self._process_piece(samples[span])
            voices.append(self._canceller.voice_probability or 0.0)
        self._playback, self._voice = playback, max(voices, default=self._voice)
        if not is_pcm(mic):
            return out
        self._mic_check.add(bytes(mic))
        return encode(out, self._encoding)

    def _process_piece(self, mic: NDArray[Any]) -> tuple[NDArray[Any], NDArray[np.float32]]:
        piece = self._queueing.run(self._schedule.next_piece, len(mic))
        if piece.revision:
            self._canceller.revise(piece.revision)
        out = self._canceller.process(mic, piece.ref)
        self._queueing.run(self._rate_check.add_mic, mic)
        self._rate_check.search()
        if (delay := self._canceller.fitted_delay) is not None:
            self._queueing.run(self._schedule.follow_echo, delay, len(mic))
        return out, piece.playback


def _check_lost(seconds: float) -> float:
    if not (isinstance(seconds, Real) and 0 <= seconds < math.inf):
        raise AecError(f"seconds is {seconds!r}, but must be a number from 0 up. Give the time that was lost.")
    return min(seconds, MAX_QUEUED_S)

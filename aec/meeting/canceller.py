"""Echo cancellation for meeting recorders, whose two streams come from two callbacks, each at its own pace."""

import dataclasses
from collections.abc import Callable
from itertools import takewhile
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray

from aec.clocks.ring import WINDOW_S
from aec.clocks.timeline import Timeline
from aec.common.audio import as_float, check_channels, check_mic, check_rate, check_ref
from aec.common.locks import NonReentrantLock, Outcome
from aec.common.pcm import PcmReader
from aec.config import ConfigSource
from aec.dsp.recovery.diagnosis import GAPS
from aec.errors import AecError, CopyError
from aec.meeting.echo_timing import peak_delay_s
from aec.meeting.first_echo import FirstEcho, OpenCanceller
from aec.meeting.pairing import Pairing
from aec.meeting.realignment import LOOKAHEAD_S, Realignment
from aec.meeting.times import Times
from aec.room import Room, RoomSource
from aec.stats import SENTENCES, Stats

MAX_UNREAD_S = 600
HARMLESS_GAPS_ERLE_DB = 30.0
LATE_REPORTED_S = 10
LATE_REF = (
    "Some of the reference came too late, so it is missing from the far end's track and its echo stays. "
    "Call add_ref as each block arrives, with a time on the same clock as the microphone's."
)

Tracks = tuple[NDArray[np.float32], NDArray[np.float32]]


class MeetingCanceller:
    """Makes two tracks on one timeline: the microphone without its echo, and what the loudspeaker played.

    Any thread may use it. `add_mic` and `add_ref` only copy their block, and do not wait for the engine. The work is
    done in `read`.
    """

    def __init__(
        self,
        mic_rate: int,
        ref_rate: int | None = None,
        config: ConfigSource = "default",
        room: RoomSource | None = None,
        ref_channels: int = 1,
    ) -> None:
        self._channels = check_channels(ref_channels)
        self._canceller = OpenCanceller(mic_rate, config, ref_channels, room)
        engine, ref_rate = self._canceller.engine, check_rate(mic_rate if ref_rate is None else ref_rate)
        self._pairing = Pairing(engine.rate, ref_rate, self._channels, engine.latency)
        self._first_echo, self._realignment = FirstEcho(self._pairing, engine), Realignment(self._pairing, engine)
        # Without the search the delay is fixed, and the times alone place the reference.
        self._searches = engine.linear.searches
        self._times, self._readers = (
            Times(engine.rate, ref_rate),
            {"mic": PcmReader(1), "ref": PcmReader(self._channels)},
        )
        self._reading = NonReentrantLock()  # Held for a whole `read` or `finish`.
        self._adding = NonReentrantLock()  # Guards the pairing. The engine runs without it.
        self._cleaned: list[NDArray[np.float32]] = []  # What a read that Ctrl-C cut short leaves for the next.
        self._is_finished = False
        self._voice = 0.0
        self._measured_at = self._late_frames = 0
        self._late_until = self._pairing.position

    def add_mic(self, block: ArrayLike, time: float | None = None) -> None:
        """Add float, int16 or 16-bit PCM bytes.

        `time` is when the first sample was heard, in seconds on any one clock. Left out, it is taken from the block's
        arrival.
        """
        self._adding.run(self._add, "mic", self._pairing.mic, block, time)

    def add_ref(self, block: ArrayLike, time: float | None = None) -> None:
        """Add what the loudspeaker played, as for `add_mic`. While it plays nothing, nothing need be added."""
        self._adding.run(self._add, "ref", self._pairing.ref, block, time)

    def read(self) -> Tracks:
        """Return what is ready of the two tracks: mono float32 of one length, at the microphone's rate."""
        return self._run_alone(self._read)

    def finish(self) -> Tracks:
        """Return the rest, to the end of the microphone. Nothing can be added afterwards."""
        return self._run_alone(self._finish)

    @property
    def stats(self) -> Stats:
        stats, pairing = self._canceller.stats, self._pairing
        return dataclasses.replace(
            stats,
            delay_ms=stats.delay_ms - 1000 * pairing.skew_s if stats.echo_found else 0.0,
            drift_ppm=stats.drift_ppm - 1e6 * pairing.reader.trim,
            problem=self._problem(stats),
        )

    @property
    def voice_probability(self) -> float | None:
        """From 0 to 1: that the last sound returned holds the near end's voice. None without the suppressor."""
        return self._voice if self._canceller.config.uses_network else None

    @property
    def room(self) -> Room | None:
        return self._canceller.room

    def __reduce__(self) -> NoReturn:
        raise CopyError

    def _problem(self, stats: Stats) -> str | None:
        """Silent blocks that are left out look like a slower rate, and like gaps. They matter only if echo is left."""
        if stats.state != "cancelling" and (problem := self._times.problem):
            return problem
        if self._pairing.position < self._late_until:
            return LATE_REF
        return None if stats.problem == SENTENCES[GAPS] and stats.erle_db > HARMLESS_GAPS_ERLE_DB else stats.problem

    def _run_alone(self, function: Callable[..., Outcome], *arguments: Any) -> Outcome:
        self._adding.refuse_reentry()
        return self._reading.run(function, *arguments)

    def _add(self, name: str, stream: Timeline, block: ArrayLike, given_s: float | None) -> None:
        if self._is_finished:
            raise AecError("The meeting is finished, so this block was not added. Make a new MeetingCanceller.")
        samples = self._readers[name].peek(block, name)
        check_mic(samples) if name == "mic" else check_ref(samples, self._channels)
        frames = as_float(samples, name).reshape(len(samples), stream.ring.channels)
        frames = np.where(np.isfinite(frames), frames, np.float32(0))  # A copy, since callers reuse their buffers.
        seconds = len(frames) / stream.ring.rate
        time_s = self._times.of(name, given_s, seconds)
        _check_unread(name, stream, time_s, seconds)
        self._readers[name].consume(block, len(frames))
        if len(frames):
            self._times.keep(name, given_s, seconds, time_s)
            stream.add(frames, time_s, given_s is not None)
            self._pairing.block_s[stream] = seconds

    def _finish(self) -> Tracks:
        self._adding.run(setattr, self, "_is_finished", True)
        return self._read()

    def _read(self) -> Tracks:
        voices = []
        while not self._has_ended():
            if self._pairing.has_step(max(LOOKAHEAD_S * self._searches, self._first_echo.lookahead_s)):
                if (tracks := self._clean_step()).size:
                    self._cleaned.append(tracks)
                    voices.append(self._canceller.voice_probability or 0.0)
            elif not self._adding.run(self._pairing.advance, self._is_finished):
                break
            elif self._searches:
                self._first_echo.look()
                self._realignment.look()
        self._voice = max(voices, default=self._voice)
        if (late_frames := self._pairing.ref.late_frames) > self._late_frames:
            self._late_frames = late_frames
            self._late_until = self._pairing.position + LATE_REPORTED_S * self._canceller.sample_rate
        me, them = np.concatenate([np.zeros((2, 0), np.float32), *self._cleaned], axis=1)
        self._cleaned = []
        return me, them

    def _has_ended(self) -> bool:
        mic, returned = self._pairing.mic, self._pairing.position - self._canceller.latency_samples
        return self._is_finished and not mic.waiting and max(returned, 0) >= mic.sound_end

    def _clean_step(self) -> NDArray[np.float32]:
        """Return the part of the next step's tracks that lies within the microphone's time, as (2, n)."""
        if self._searches:
            self._realignment.prepare()
        step, mic = self._pairing.next_step(), self._pairing.mic
        me = self._canceller.process(step.mic, step.ref[:, 0] if self._channels == 1 else step.ref)
        if self._searches and step.position >= self._measured_at + WINDOW_S * mic.ring.rate:
            self._measured_at = step.position
            self._follow_echo()
        start = step.position - self._canceller.latency_samples
        for gap in takewhile(lambda gap: gap.stop > start, reversed(mic.gaps)):
            me[max(gap.start - start, 0) : gap.stop - start] = 0
        return np.stack([me, step.them])[:, max(-start, 0) : None if mic.waiting else max(mic.sound_end - start, 0)]

    def _follow_echo(self) -> None:
        engine = self._canceller.engine
        self._first_echo.follow()
        if engine.recovery.fitted_delay() is not None:
            self._pairing.follow_echo(peak_delay_s(engine))


def _check_unread(name: str, stream: Timeline, time_s: float, seconds: float) -> None:
    oldest_s = stream.oldest_time_s
    unread_s = max(stream.waiting / stream.ring.rate, 0 if oldest_s is None else time_s - oldest_s) + seconds
    if round(unread_s) > MAX_UNREAD_S:
        raise AecError(
            f"Over {MAX_UNREAD_S} s of {name} would be waiting, so this block was not added. Call read every second or "
            "so, and keep adding the microphone, without which nothing can be read."
        )

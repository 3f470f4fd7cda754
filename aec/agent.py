"""Echo cancellation for voice agents, whose loudspeaker audio comes early, in bursts and at its own rate."""

import math
import threading
from collections import deque
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray

from aec.audio import as_float, check_rate
from aec.canceller import EchoCanceller, Stats
from aec.config import ConfigSource
from aec.dsp.common.resampling import kaiser_window, windowed_sinc
from aec.errors import AecError
from aec.room import Room, RoomSource

HALF_WIDTH = 24  # Of the rate converter's filter, in samples at the lower rate: 1 ms of delay at 24 kHz.
CUTOFF = 0.95  # Of the lower rate's Nyquist frequency.
KAISER_BETA = 7.0  # 70 dB of stopband.


class AgentCanceller:
    """Removes an agent's own speech from its microphone.

    Queued audio is taken to play without a break, from the start of the next microphone block.
    Call `process` from one thread, on every block, whether or not the agent is speaking. `queue`
    and `interrupt` may be called from any thread.
    """

    def __init__(
        self,
        mic_rate: int,
        ref_rate: int | None = None,
        config: ConfigSource = "default",
        room: RoomSource | None = None,
    ) -> None:
        self._canceller = EchoCanceller(mic_rate, config, room=room)
        self._ref_rate = check_rate(mic_rate if ref_rate is None else ref_rate)
        self._converter = _RateConverter(self._ref_rate, self._canceller.sample_rate)
        self._bursts: deque[NDArray[np.float32]] = deque()
        self._queued = 0
        self._lock = threading.Lock()  # Held only to move references to bursts, never to copy samples.
        self._playback = np.zeros(0, np.float32)

    def queue(self, ref: ArrayLike) -> None:
        """Add mono audio at `ref_rate`, float or int16, as it is queued for the loudspeaker."""
        burst = np.nan_to_num(_mono(ref, "ref"), nan=0.0, posinf=0.0, neginf=0.0)  # A copy: callers reuse buffers.
        with self._lock:
            self._bursts.append(burst)
            self._queued += len(burst)

    def interrupt(self) -> float:
        """Drop the audio that has not been played yet, and return its length in seconds."""
        with self._lock:
            dropped, self._queued, self._bursts = self._queued, 0, deque()
        return dropped / self._ref_rate

    def process(self, mic: ArrayLike) -> NDArray[Any]:
        """Return a microphone block of any length without the echo, in the same shape and sample type."""
        count = len(_mono(mic, "mic"))
        self._playback = self._converter.convert(self._take(self._converter.needs(count)), count)
        return self._canceller.process(mic, self._playback)

    @property
    def playback(self) -> NDArray[np.float32]:
        """The audio that the last `process` took from the queue, at the microphone's rate and length.

        A duplex stream that plays this keeps the echo's delay exactly the same from reply to reply.
        """
        return self._playback

    @property
    def queued_seconds(self) -> float:
        return self._queued / self._ref_rate

    @property
    def latency_samples(self) -> int:
        """The output lags the microphone by exactly this."""
        return self._canceller.latency_samples

    @property
    def stats(self) -> Stats:
        return self._canceller.stats

    @property
    def voice_probability(self) -> float | None:
        return self._canceller.voice_probability

    @property
    def room(self) -> Room | None:
        return self._canceller.room

    def _take(self, count: int) -> NDArray[np.float32]:
        """The next samples to be played, then silence."""
        parts = []
        with self._lock:
            while count and self._bursts:
                burst = self._bursts.popleft()
                if len(burst) > count:
                    self._bursts.appendleft(burst[count:])
                parts.append(burst[:count])
                self._queued -= len(parts[-1])
                count -= len(parts[-1])
        return np.concatenate([*parts, np.zeros(count, np.float32)])


class _RateConverter:
    """A polyphase resampler that gives exactly the samples asked for, with a short, constant delay.

    soxr's streams hold back tens of milliseconds, which would put the reference behind its echo.
    Silence passes through this like speech, so every reply meets the same delay.
    """

    def __init__(self, rate: int, new_rate: int) -> None:
        common = math.gcd(rate, new_rate)
        self._up, self._down, self._given = new_rate // common, rate // common, 0
        spacing = max(self._up, self._down)
        width = 1 if rate == new_rate else math.ceil(2 * HALF_WIDTH * spacing / self._up)
        size = width * self._up
        lowpass = windowed_sinc(np.arange(size) - size // 2, size / 2, CUTOFF / spacing, kaiser_window(KAISER_BETA))
        self._phases = (lowpass * self._up / lowpass.sum()).reshape(width, self._up).T[:, ::-1].astype(np.float32)
        self._history = np.zeros(width, np.float32)

    def needs(self, count: int) -> int:
        """How many input samples the next `count` output samples take."""
        return self._taken(self._given + count) - self._taken(self._given)

    def convert(self, samples: NDArray[np.float32], count: int) -> NDArray[np.float32]:
        if self._up == self._down:
            return samples
        newest, phase = np.divmod((self._given + np.arange(count)) * self._down, self._up)
        width, joined = len(self._history), np.concatenate([self._history, samples])
        windows = sliding_window_view(joined, width)[newest - self._taken(self._given) + 1]
        self._history, self._given = joined[-width:], (self._given + count) % self._up
        return np.einsum("nk,nk->n", windows, self._phases[phase])

    def _taken(self, given: int) -> int:
        return -(-given * self._down // self._up)


def _mono(samples: ArrayLike, name: str) -> NDArray[np.float32]:
    array = as_float(samples, name)
    if array.ndim == 0 or array.shape[1:] not in ((), (1,)):
        raise AecError(f"{name} has the shape {array.shape}, but must be (n,). Mix it down to one channel.")
    return array.reshape(-1)

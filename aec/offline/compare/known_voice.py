"""A recording with a known voice added to some of its steps. What a cleaning leaves of that voice can be measured."""

from collections.abc import Iterator

import numpy as np
import soundfile
import soxr
from numpy.typing import NDArray

from aec.common.resources import data_folder
from aec.media.streams import Block, Source
from aec.offline.cleaning import STEP_S

FADE_S = 0.02  # At each end of a phrase, so that it does not click.


class WithVoice:
    """A `Source`. `has_voice` says for each step whether the voice speaks in it, and `level` is its RMS."""

    def __init__(self, mic: Source, has_voice: NDArray[np.bool_], level: float) -> None:
        self.rate, self.channels, self.frames, self.layout = mic.rate, mic.channels, mic.frames, mic.layout
        self._mic, self._step = mic, round(STEP_S * mic.rate)
        speech, rate = soundfile.read(data_folder("samples") / "voice.wav", dtype="float32")
        speech = soxr.resample(np.trim_zeros(speech), rate, mic.rate)
        self._speech = speech * np.float32(level / speech.std())
        self._has_voice = np.pad(has_voice, 1)
        self._steps_spoken = np.cumsum(self._has_voice)  # Each phrase goes on where the last one stopped.

    def blocks(self) -> Iterator[Block]:
        start = 0
        for block in self._mic.blocks():
            yield block + self.voice(start, len(block))
            start += len(block)

    def voice(self, start: int, length: int) -> Block:
        """The voice alone, as (length, 1). Every channel gets the same."""
        steps, offsets = np.divmod(start + np.arange(length), self._step)
        before, now, after = (self._has_voice[steps + shift] for shift in range(3))
        to_edge = np.minimum(np.where(before, np.inf, offsets), np.where(after, np.inf, self._step - offsets))
        gains = now * np.minimum(to_edge / (FADE_S * self.rate), 1)
        spoken = self._speech.take(self._steps_spoken[steps] * self._step + offsets, mode="wrap")
        return (gains * spoken).astype(np.float32)[:, None]

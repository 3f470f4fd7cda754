"""Notices a reference that was queued at the wrong sample rate, and finds the right one.

At a wrong rate the engine gets the reply at another pitch and pace, and can cancel none of it. So a reply's samples are
sought in the microphone as they would sound at each usual rate. That ends once the stated rate is seen to fit.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aec.agent.timeline import Burst
from aec.common.audio import USUAL_RATES, as_float

HEARD_S = 3  # The microphone is searched for this long after a burst is queued.
TRANSFORM_S = 6  # Whole seconds, so that every rate's transform has the same frequencies.
BAND_HZ = (200, 2000)  # Higher frequencies would be blurred by drift.
CLEAR_SCORE = (
    20.0  # In standard deviations of the correlation. Real echo mostly scores 30 to 100, other speech up to 15.
)
CLEAR_RATIO = 1.5  # A rate must also score this many times as much as any other.

Samples = NDArray[np.float32]


class RateCheck:
    """`add_ref` and `add_mic` must not overlap. Call `search` after each `add_mic`, on its thread."""

    def __init__(self, mic_rate: int) -> None:
        self.problem: str | None = None
        self._mic_rate = mic_rate
        self._confirmed: set[int] = set()
        self._stated: int | None = None  # The rate of the bursts that are being collected.
        self._ref: list[Samples] = []
        self._mic: list[Samples] = []
        self._ref_count = self._mic_count = 0
        self._search: Iterator[None] = iter(())

    def add_ref(self, burst: Burst) -> None:
        if self._stated is None and burst.rate not in self._confirmed:
            self._stated = burst.rate
        if burst.rate == self._stated and (room := HEARD_S * max(USUAL_RATES) - self._ref_count) > 0:
            self._ref.append(burst.samples[:room].mean(axis=1))
            self._ref_count += len(self._ref[-1])

    def add_mic(self, mic: NDArray[Any]) -> None:
        if self._stated is None:
            return
        self._mic.append(as_float(mic, "mic").flatten())
        self._mic_count += len(mic)
        if self._mic_count >= HEARD_S * self._mic_rate:
            self._search = self._try_rates(self._stated, np.concatenate(self._ref), np.concatenate(self._mic))
            self._stated, self._ref, self._mic, self._ref_count, self._mic_count = None, [], [], 0, 0

    def search(self) -> None:
        """Try one more rate, if any is due. One at a time, so that no block takes long."""
        next(self._search, None)

    def _try_rates(self, stated: int, ref: Samples, mic: Samples) -> Iterator[None]:
        heard, scores = _phases(mic, self._mic_rate).conj(), {}
        for rate in dict.fromkeys((stated, *USUAL_RATES)):
            yield
            powers = np.abs(np.fft.ifft(_phases(ref, rate) * heard, 4 * len(heard))) ** 2
            scores[rate] = np.sqrt(2 * powers.max() / (powers.mean() + 1e-30))
            if scores[stated] > CLEAR_SCORE:
                self._confirmed.add(stated)
                self.problem = None
                return
        second, best = sorted(scores, key=scores.__getitem__)[-2:]
        if scores[best] > max(CLEAR_SCORE, CLEAR_RATIO * scores[second]):
            self.problem = (
                f"The echo fits a reference at {best} Hz, but that was queued as {stated} Hz. "
                f"Set ref_rate to {best}, or give queue that rate."
            )


def _phases(samples: Samples, rate: int) -> NDArray[Any]:
    """The spectrum within the band, with every frequency at the same size: the phase transform (PHAT)."""
    samples = np.nan_to_num(samples[: HEARD_S * rate], posinf=0.0, neginf=0.0)
    edge = np.arange(len(samples), dtype=np.float32) / (0.02 * rate)  # A sudden start would match any other.
    tapered = samples * np.minimum(np.minimum(edge, edge[::-1]), 1)
    spectrum = np.fft.rfft(tapered, TRANSFORM_S * rate)[BAND_HZ[0] * TRANSFORM_S : BAND_HZ[1] * TRANSFORM_S]
    return spectrum / (np.abs(spectrum) + 1e-20)

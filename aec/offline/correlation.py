"""Finds a few seconds of the microphone in the reference, by cross-correlating their whitened traces."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from aec.media.streams import Block
from aec.offline.traces import FRAME, RATE, Trace

WINDOW = 4 * RATE  # 300 ppm of drift smears a longer one.
WIDE, NARROW = 13 * RATE, RATE  # Lags either side: for an echo that may have moved, and for one whose place is known.
MIN_SCORE = 5.5  # In standard deviations of chance. Unrelated voices seldom reach it, and faint echoes do.
MIN_LEAD = 1.3  # Over the best rival nearby. Hum and held notes have rivals as high as their peak.
OWN, NEARBY = RATE // 10, RATE // 2  # Lags around a peak: its own reverberation, and its rivals.
EXPECTED, EXPECTED_BONUS = RATE // 2, 1.3  # Where music repeats, lags near the last one win.
DIRECT, TAIL = RATE // 500, RATE // 25  # Early reflections arrive 2 to 40 ms after the peak.


class DelayEstimate(NamedTuple):
    time_s: float  # On the microphone's clock.
    delay_s: float  # Negative when the reference was started first.
    score: float
    tail_db: float  # Correlation after the peak against that before it. A room rings after.


def estimate_at(heard: Trace, played: Trace, start: int, centre_s: float, reach: int) -> DelayEstimate | None:
    centre = round(centre_s * RATE)
    estimate = find(heard.sound(start, WINDOW), played.sound(start - centre - reach, WINDOW + 2 * reach))
    if not estimate:
        return None
    return estimate._replace(time_s=estimate.time_s + start / RATE, delay_s=estimate.delay_s + centre / RATE)


def find(heard: Block, played: Block) -> DelayEstimate | None:
    """Find `heard` in `played`, which is longer at both ends. The delay is counted from its middle."""
    if not heard.any() or not played.any():
        return None
    reach = (len(played) - len(heard)) // 2
    correlation = np.fft.irfft(np.fft.rfft(played) * np.fft.rfft(heard, len(played)).conj())[: 2 * reach]
    size = np.abs(correlation)
    favoured = size.copy()
    favoured[reach - EXPECTED : reach + EXPECTED] *= EXPECTED_BONUS
    peak = NEARBY + int(favoured[NEARBY:-NEARBY].argmax())
    products = heard * played[peak : peak + len(heard)]
    score = size[peak] / (np.linalg.norm(products) + 1e-3)
    rival = max(size[peak - NEARBY : peak - OWN].max(), size[peak + OWN : peak + NEARBY].max())
    if score < MIN_SCORE or size[peak] < MIN_LEAD * rival:
        return None
    # A greater index is a smaller delay.
    after, before = (
        np.sum(part**2) for part in (size[peak - TAIL : peak - DIRECT], size[peak + DIRECT + 1 :][: TAIL - DIRECT])
    )
    frames = products[: len(heard) // FRAME * FRAME].reshape(-1, FRAME)
    weights = np.maximum(frames.sum(axis=1) * correlation[peak], 0)
    time = FRAME * np.average(np.arange(len(weights)) + 0.5, weights=weights + 1e-12)
    delay = reach - peak - _fraction(correlation[peak - 16 : peak + 17])
    return DelayEstimate(float(time) / RATE, delay / RATE, float(score), float(10 * np.log10(after / before)))


def _fraction(around: NDArray[np.floating]) -> float:
    """Where the peak lies between samples, from the middle of `around`."""
    fractions = np.linspace(-0.6, 0.6, 121)
    distance = fractions[:, None] - (np.arange(len(around)) - len(around) // 2)
    return float(fractions[np.abs(np.sinc(distance) @ (around * np.hanning(len(around)))).argmax()])

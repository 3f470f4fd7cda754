"""Measures the echo's delay all along a pair of recordings.

Both are whitened, so that no level and no loud tone can win. Then each few seconds of the
microphone are cross-correlated with the reference for many seconds either side.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from aec.media.streams import Block, Source, StreamReader, mixed, resampled

RATE = 4000  # Small loudspeakers put most of their sound under 2 kHz.
FRAME = 256
WHITENING_FLOOR = 0.003  # Bins weaker than this share of the frame's mean power are not lifted to full size.
WINDOW = 4 * RATE  # 300 ppm of drift smears a longer one.
FFT_SIZE = 30 * RATE
REACH = (FFT_SIZE - WINDOW) // 2  # 13 s: recordings started 10 s apart, and the echo's own delay.
SHORT_S = 120  # In a shorter recording the windows overlap, to give enough estimates.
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


def estimate_delays(mic: Source, ref: Source, advance: Callable[[float], None]) -> list[DelayEstimate]:
    """`advance` is told the seconds covered by each step."""
    near, far = (
        StreamReader(_whitened(resampled(mixed(source.blocks(), 1), source.rate, RATE)), 1, FFT_SIZE)
        for source in (mic, ref)
    )
    length = mic.frames * RATE // mic.rate
    hop = WINDOW // 2 if length < SHORT_S * RATE else WINDOW
    found: list[DelayEstimate] = []
    centre = 0
    for start in range(0, max(length - WINDOW + hop, 1), hop):
        heard, played = near.read(start, WINDOW)[:, 0], far.read(start - centre - REACH, FFT_SIZE)[:, 0]
        if estimate := _estimate(heard, played):
            found.append(
                estimate._replace(time_s=estimate.time_s + start / RATE, delay_s=estimate.delay_s + centre / RATE)
            )
            if len(found) > 1 and abs(found[-1].delay_s - found[-2].delay_s) < OWN / RATE:
                centre = round(found[-1].delay_s * RATE)
        advance(hop / RATE)
    return found


def _whitened(blocks: Iterable[Block]) -> Iterator[Block]:
    """Keep each short frame's phases and little else, with no delay."""
    hop = FRAME // 2
    window = np.sin(np.pi * (np.arange(FRAME) + 0.5) / FRAME)
    waiting, overlap, skip = np.zeros(hop), np.zeros((1, hop)), hop
    for block in blocks:
        waiting = np.concatenate([waiting, block[:, 0]])
        if len(waiting) < FRAME:
            continue
        spectra = np.fft.rfft(sliding_window_view(waiting, FRAME)[::hop] * window)
        spectra[:, :6] = 0  # Rumble and DC, under 90 Hz.
        power = spectra.real**2 + spectra.imag**2
        spectra /= np.sqrt(power + WHITENING_FLOOR * power.mean(axis=1, keepdims=True) + 1e-30)
        frames = np.fft.irfft(spectra) * window
        joined = frames[:, :hop] + np.concatenate([overlap, frames[:-1, hop:]])
        yield joined.reshape(-1, 1)[skip:].astype(np.float32)
        waiting, overlap, skip = waiting[len(frames) * hop :], frames[-1:, hop:], 0


def _estimate(heard: Block, played: Block) -> DelayEstimate | None:
    """Find `heard` in `played`. The delay is counted from the middle of the lags searched."""
    if not heard.any() or not played.any():
        return None
    correlation = np.fft.irfft(np.fft.rfft(played) * np.fft.rfft(heard, FFT_SIZE).conj())[: 2 * REACH]
    size = np.abs(correlation)
    favoured = size.copy()
    favoured[REACH - EXPECTED : REACH + EXPECTED] *= EXPECTED_BONUS
    peak = NEARBY + int(favoured[NEARBY:-NEARBY].argmax())
    products = heard * played[peak : peak + WINDOW]
    score = size[peak] / (np.linalg.norm(products) + 1e-3)
    rival = max(size[peak - NEARBY : peak - OWN].max(), size[peak + OWN : peak + NEARBY].max())
    if score < MIN_SCORE or size[peak] < MIN_LEAD * rival:
        return None
    # A greater index is a smaller delay.
    after, before = (
        np.sum(part**2) for part in (size[peak - TAIL : peak - DIRECT], size[peak + DIRECT + 1 :][: TAIL - DIRECT])
    )
    weights = np.maximum(products[: WINDOW // FRAME * FRAME].reshape(-1, FRAME).sum(axis=1) * correlation[peak], 0)
    time = FRAME * np.average(np.arange(len(weights)) + 0.5, weights=weights + 1e-12)
    delay = REACH - peak - _fraction(correlation[peak - 16 : peak + 17])
    return DelayEstimate(float(time) / RATE, delay / RATE, float(score), float(10 * np.log10(after / before)))


def _fraction(around: NDArray[np.floating]) -> float:
    """Where the peak lies between samples, from the middle of `around`."""
    fractions = np.linspace(-0.6, 0.6, 121)
    distance = fractions[:, None] - (np.arange(len(around)) - len(around) // 2)
    return float(fractions[np.abs(np.sinc(distance) @ (around * np.hanning(len(around)))).argmax()])

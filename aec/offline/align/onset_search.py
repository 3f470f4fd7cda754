"""Finds stretches of the microphone anywhere in the reference, by when each band rises and falls.

That survives a room, drift and a second voice, and takes 31 steps a second where the waveform takes 4,000. It is
exact only to a frame, and can be fooled, so what it finds is then checked on the waveform.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from aec.offline.align.traces import FRAME_RATE, Trace

CHUNK_FRAMES = 250  # 8 s.
FFT_SIZE = 2048
STEP_FRAMES = FFT_SIZE - CHUNK_FRAMES
BATCH_CHUNKS = 16  # This many chunks are sought in each reading of the reference.
CANDIDATES, PEAK_FRAMES = 2, 16
# A repeating sound gives several matches this near the best. Of those, the nearest to the last delay comes first.
NEAR_BEST_SHARE = 0.9
ACTIVE_POWER_SHARE = 0.01  # A frame under this share of the reference's mean power leaves no echo to be seen.
EVIDENCE_FRAMES, CHANCE_AGREEMENT = 16, 0.12  # Unrelated sounds seldom agree more than this over half a second.


def candidate_delays(
    mic_trace: Trace, ref_trace: Trace, starts_s: Sequence[float], first_s: float, last_s: float, near_s: float
) -> Iterator[list[float]]:
    """For the chunk at each start, its likeliest delays against the reference from `first_s` to `last_s`."""
    places = range(round(first_s * FRAME_RATE) - CHUNK_FRAMES // 2, round(last_s * FRAME_RATE), STEP_FRAMES)
    for batch in range(0, len(starts_s), BATCH_CHUNKS):
        starts = [round(start_s * FRAME_RATE) for start_s in starts_s[batch : batch + BATCH_CHUNKS]]
        chunks = np.stack([mic_trace.onsets.read(start, CHUNK_FRAMES) for start in starts], axis=1)
        spectra = np.fft.rfft(chunks, FFT_SIZE, axis=0).conj().astype(np.complex64)
        heights, delays = [np.zeros(len(starts))], [np.zeros(len(starts))]
        for place in places:
            sought = np.fft.rfft(ref_trace.onsets.read(place, FFT_SIZE), axis=0).astype(np.complex64)
            match = np.fft.irfft(np.einsum("fcb,fb->cf", spectra, sought))[:, :STEP_FRAMES]
            for _ in range(CANDIDATES):
                peaks = match.argmax(axis=1)
                heights.append(match.max(axis=1))
                delays.append((starts - (place + peaks)) / FRAME_RATE)
                match[abs(np.arange(STEP_FRAMES) - peaks[:, None]) < PEAK_FRAMES] = 0
        for height, delay in zip(np.transpose(heights), np.transpose(delays), strict=True):
            rank = np.minimum(height, NEAR_BEST_SHARE * height.max())
            yield [float(delay[row]) for row in np.lexsort((abs(delay - near_s), -rank))[:CANDIDATES] if rank[row] > 0]


def best_delay(mic_trace: Trace, ref_trace: Trace, first_s: float, last_s: float) -> tuple[float, float]:
    """The delay in this range at which the whole recordings match best, and its score in deviations of chance."""
    lags = np.arange(round(first_s * FRAME_RATE), round(last_s * FRAME_RATE) + 1)
    sums, squares = np.zeros((2, len(lags)))
    for start in range(0, mic_trace.onsets.length, FFT_SIZE):
        own, span = mic_trace.onsets.read(start, FFT_SIZE), (start - lags[-1], FFT_SIZE + len(lags) - 1)
        sought = ref_trace.onsets.read(*span) * (
            ref_trace.power.read(*span) > ACTIVE_POWER_SHARE * ref_trace.mean_power
        )
        products = np.array([np.sum(own * sought[lags[-1] - lag :][:FFT_SIZE], axis=1) for lag in lags])
        sums, squares = sums + products.sum(axis=1), squares + np.square(products).sum(axis=1)
    scores = sums / np.sqrt(squares + 1e-9)
    return float(lags[scores.argmax()] / FRAME_RATE), float(scores.max())


def change_s(mic_trace: Trace, ref_trace: Trace, start_s: float, end_s: float, old_s: float, new_s: float) -> float:
    """The time at which the old delay stops holding. If the new one is longer, it starts later by the difference."""
    skipped_s = max(new_s - old_s, 0.0)
    count = round((end_s - skipped_s - start_s) * FRAME_RATE)
    if count < EVIDENCE_FRAMES:
        return start_s
    old, new = (
        _evidence(mic_trace, ref_trace, *pair, count) for pair in ((start_s, old_s), (start_s + skipped_s, new_s))
    )
    gain = np.cumsum(old - new)
    best = np.flatnonzero(gain >= gain.max() - 1e-6)  # In a pause, any place is as good.
    return start_s + float(np.median(best)) / FRAME_RATE


def _evidence(mic_trace: Trace, ref_trace: Trace, start_s: float, delay_s: float, count: int) -> np.ndarray:
    start, delay = round(start_s * FRAME_RATE), round(delay_s * FRAME_RATE)
    agreement = [
        np.mean(mic_trace.onsets.read(first, FFT_SIZE) * ref_trace.onsets.read(first - delay, FFT_SIZE), axis=1)
        for first in range(start, start + count, FFT_SIZE)
    ]
    smooth = np.convolve(np.concatenate(agreement), np.full(EVIDENCE_FRAMES, 1 / EVIDENCE_FRAMES), "same")
    return np.maximum(smooth[:count] - CHANCE_AGREEMENT, 0.0)

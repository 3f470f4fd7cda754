"""Finds a few seconds of the microphone in the reference, by cross-correlating their whitened traces.

The correlation may have two peaks: the far end's echo, and the user's voice that returns in the reference. They come
from different talkers, so the second is sought in the moments that the first does not explain.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from aec.media.streams import Block
from aec.offline.align.traces import FRAME, RATE, Trace

WINDOW = 4 * RATE  # 300 ppm of drift would smear a longer window.
# The lags to search on either side: for an echo that may have moved, and for one whose place is known.
WIDE_LAGS, NARROW_LAGS = 13 * RATE, RATE
MIN_SCORE = 5.5  # In standard deviations of chance. Unrelated voices seldom reach it, and faint echoes do.
# A peak must be this far over its best rival. Hum and held notes have rivals as high as their peak.
CLEAR_PEAK_RATIO = 1.3
# The lags around a peak that are its own reverberation, and those in which its rivals are sought.
OWN_LAGS, RIVAL_LAGS = RATE // 10, RATE // 2
# Lags this near the last delay get this bonus, so that they win where music repeats.
EXPECTED_LAGS, EXPECTED_BONUS_RATIO = RATE // 2, 1.3
DIRECT_LAGS = RATE // 500  # Lags either side of a peak that belong to its direct sound.
RING_SPANS_S = (0.01, 0.02, 0.04, 0.08, 0.24)  # A peak's ringing is measured up to each of these distances from it.
SECOND_PEAK_LAGS = 2 * RATE  # Lags either side of the first peak, in which the second is sought.
ACTIVE_FRAME_SHARE = 0.5  # A frame shows a peak if it adds this share of what the best frames add.
SECOND_PEAK_SCORE = 7.0  # Fewer frames are left for the second peak, so chance reaches further.
# An earlier peak counts at this share of the first one's height. Nearer than 20 ms, it is only the voice's pitch.
EARLIER_PEAK_SHARE, LEAST_LEAD_LAGS = 0.6, RATE // 50
# The second peak is this much higher in its own frames than in the first's. A reflection is not.
OWN_FRAMES_RATIO = 2.0


class DelayEstimate(NamedTuple):
    time_s: float  # On the microphone's clock.
    delay_s: float  # Negative when the reference was started first.
    score: float
    rings_db: tuple[float, ...]  # Correlation after the peak against that before it, for each of RING_SPANS_S.


def estimates_at(mic: Trace, ref: Trace, start: int, centre_s: float, reach: int) -> list[DelayEstimate]:
    centre = round(centre_s * RATE)
    return [
        one._replace(time_s=one.time_s + start / RATE, delay_s=one.delay_s + centre / RATE)
        for one in find(mic.sound(start, WINDOW), ref.sound(start - centre - reach, WINDOW + 2 * reach))
    ]


def find(mic: Block, ref: Block) -> list[DelayEstimate]:
    """Find `mic` in `ref`, which is longer at both ends. Delays are counted from its middle.

    The result has up to two peaks, the higher first.
    """
    if not mic.any() or not ref.any():
        return []
    reach, correlation = (len(ref) - len(mic)) // 2, _correlation(mic, ref)
    favoured = np.abs(correlation)
    favoured[reach - EXPECTED_LAGS : reach + EXPECTED_LAGS] *= EXPECTED_BONUS_RATIO
    peak = RIVAL_LAGS + int(favoured[RIVAL_LAGS:-RIVAL_LAGS].argmax())
    if _score(mic, ref, peak) < MIN_SCORE:
        return []

    # From here on, only the lags near that peak matter. A greater index is a smaller delay.
    first, end = max(peak - SECOND_PEAK_LAGS, 0), min(peak + SECOND_PEAK_LAGS, 2 * reach)
    ref, correlation = ref[first : end + len(mic)], correlation[first:end]
    peak, reach = peak - first, reach - first
    is_active = _active_samples(mic * ref[peak : peak + len(mic)] * np.sign(correlation[peak]))
    rest = _correlation(mic * ~is_active, ref)
    second = RIVAL_LAGS + int(np.abs(rest[RIVAL_LAGS:-RIVAL_LAGS]).argmax())
    if (
        abs(second - peak) > DIRECT_LAGS
        and _score(mic * ~is_active, ref, second) > SECOND_PEAK_SCORE
        and abs(rest[second]) * is_active.sum()
        > OWN_FRAMES_RATIO * abs(correlation - rest)[second] * (~is_active).sum()
        and _stands_clear(rest, second, peak)
        and _stands_clear(correlation, peak, second)
    ):
        return [
            _estimate(mic, ref, correlation - rest, peak, reach),
            _estimate(mic * ~is_active, ref, rest, second, reach),
        ]
    # A voice that returns loudly is played, and its echo shows in the same moments. The voice is then the earlier of
    # two high peaks.
    earlier = np.abs(correlation[peak + LEAST_LEAD_LAGS : -RIVAL_LAGS])
    if len(earlier) and earlier.max() > EARLIER_PEAK_SHARE * abs(correlation[peak]):
        second = peak + LEAST_LEAD_LAGS + int(earlier.argmax())
        if _score(mic, ref, second) > SECOND_PEAK_SCORE and _stands_clear(correlation, second, peak):
            return [_estimate(mic, ref, correlation, one, reach) for one in (peak, second)]
    return [_estimate(mic, ref, correlation, peak, reach)] if _stands_clear(correlation, peak, peak) else []


def _correlation(mic: Block, ref: Block) -> NDArray[np.floating]:
    spectrum = np.fft.rfft(ref) * np.fft.rfft(mic, len(ref)).conj()
    return np.fft.irfft(spectrum, len(ref))[: len(ref) - len(mic)]


def _score(mic: Block, ref: Block, peak: int) -> float:
    products = mic * ref[peak : peak + len(mic)]
    return float(abs(products.sum()) / (np.linalg.norm(products) + 1e-3))


def _frame_sums(products: Block) -> Block:
    return np.add.reduceat(products, np.arange(0, len(products), FRAME))


def _active_samples(products: Block) -> NDArray[np.bool_]:
    sums = _frame_sums(products)
    return np.repeat(sums > ACTIVE_FRAME_SHARE * np.sort(sums)[-len(sums) // 10 :].mean(), FRAME)[: len(products)]


def _stands_clear(correlation: NDArray[np.floating], peak: int, other_peak: int) -> bool:
    """Whether a peak stands clear of all lags nearby that belong to neither peak."""
    lags = np.arange(peak - RIVAL_LAGS, peak + RIVAL_LAGS)
    rivals = lags[(abs(lags - peak) >= OWN_LAGS) & (abs(lags - other_peak) >= OWN_LAGS)]
    return bool(abs(correlation[peak]) >= CLEAR_PEAK_RATIO * np.abs(correlation[rivals]).max())


def _estimate(mic: Block, ref: Block, correlation: NDArray[np.floating], peak: int, reach: int) -> DelayEstimate:
    weights = np.maximum(_frame_sums(mic * ref[peak : peak + len(mic)]) * correlation[peak], 0)
    time = FRAME * np.average(np.arange(len(weights)) + 0.5, weights=weights + 1e-12)
    delay = reach - peak - _fraction(correlation[peak - 16 : peak + 17])
    # Magnitudes are summed, not powers, so that a single reflection does not outweigh a room's whole tail.
    size, spans = np.abs(correlation) + 1e-12, [round(span_s * RATE) for span_s in RING_SPANS_S]
    rings = [
        size[peak - span : peak - DIRECT_LAGS].sum() / size[peak + DIRECT_LAGS + 1 : peak + span + 1].sum()
        for span in spans
    ]
    rings_db = tuple((20 * np.log10(rings)).tolist())
    return DelayEstimate(float(time) / RATE, delay / RATE, _score(mic, ref, peak), rings_db)


def _fraction(around: NDArray[np.floating]) -> float:
    """Where the peak lies between samples, from the middle of `around`."""
    fractions = np.linspace(-0.6, 0.6, 121)
    distance = fractions[:, None] - (np.arange(len(around)) - len(around) // 2)
    return float(fractions[np.abs(np.sinc(distance) @ (around * np.hanning(len(around)))).argmax()])

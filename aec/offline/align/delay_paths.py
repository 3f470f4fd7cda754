"""Joins the correlation's peaks into paths, each with one delay, and measures what kind of path each is."""

from dataclasses import dataclass, replace

import numpy as np

from aec.offline.align.correlation import DIRECT_LAGS, RING_SPANS_S, WINDOW, DelayEstimate
from aec.offline.align.similarity import PIECE, PIECE_S, powers, similarity
from aec.offline.align.traces import FRAME_RATE, RATE, Trace

MAX_DRIFT = 1000e-6  # A steeper change of delay is a jump.
AGREEMENT_S = 0.01  # Estimates of one echo differ by less, though its peak may pass from one reflection to another.
# This many pieces of a window give the path's gain and similarity. The other talker disturbs the best ones least.
BEST_PIECES = 4
# A path is an exact copy above the first similarity, which no room reaches. With no ringing, the second is enough.
COPY_SIMILARITY, DRY_COPY_SIMILARITY = 0.93, 0.8
PLAIN_RING_DB = 1.0  # A room's echo mostly rings by this much, and chance does not.
EARLY_SPAN = RING_SPANS_S.index(0.04)  # An ordinary room rings most in this span, and a hall only in the longest.

# The surplus is counted this far around a path's estimates, to take in the other talker's turns.
SURPLUS_REACH_S = 15.0
# A frame has a surplus if it has this many times the power that the path explains.
ROOM_SURPLUS_RATIO, COPY_SURPLUS_RATIO = 10.0, 1.5
FAINT_POWER_SHARE = 0.03  # A frame with under this share of the power of the path's own sound has none.
CHANCE_SURPLUS_SHARE = 0.02  # The share of frames that have one by chance.


@dataclass(frozen=True, eq=False)
class DelayPath:
    """A chain of estimates that have one delay, apart from drift."""

    estimates: list[DelayEstimate]
    delay_s: float
    gain_db: float  # The microphone's power over the reference's, where this path explains both.
    similarity: float
    rings_db: np.ndarray
    surplus: float  # From -1, if only the reference has sound of its own, to 1, if only the microphone has.

    @property
    def is_copy(self) -> bool:
        """Whether it went through no room.

        A loudspeaker close by rings only in the shortest spans, so those count too.
        """
        is_dry = max(abs(self.rings_db[EARLY_SPAN]), abs(self.rings_db[: EARLY_SPAN + 1].mean())) < PLAIN_RING_DB
        return self.similarity > (DRY_COPY_SIMILARITY if is_dry else COPY_SIMILARITY)

    @property
    def score(self) -> float:
        return max(one.score for one in self.estimates)

    def ring_db(self, within_s: float = np.inf) -> float:
        """The ringing within this distance of the peak. A copy has none: what lies beside its peak is another path."""
        last = int(np.searchsorted(RING_SPANS_S, within_s - DIRECT_LAGS / RATE)) - 1
        return (
            0.0 if self.is_copy or last < 0 else float(self.rings_db[min(last, EARLY_SPAN)] + self.rings_db[last]) / 2
        )


def paths_of(estimates: list[DelayEstimate], mic_trace: Trace, ref_trace: Trace) -> list[DelayPath]:
    return [_measured(chain, mic_trace, ref_trace) for chain in _chains(estimates)]


def _chains(estimates: list[DelayEstimate]) -> list[list[DelayEstimate]]:
    chains: list[list[DelayEstimate]] = []
    for one in sorted(estimates):
        nearest = min(chains, key=lambda chain: abs(chain[-1].delay_s - one.delay_s), default=None)
        if nearest and _continues(nearest[-1], one):
            nearest.append(one)
        else:
            chains.append([one])
    return chains


def _continues(last: DelayEstimate, one: DelayEstimate) -> bool:
    slack_s = min(DIRECT_LAGS / RATE + MAX_DRIFT * (one.time_s - last.time_s), AGREEMENT_S / 2)
    return abs(one.delay_s - last.delay_s) < slack_s


def _measured(chain: list[DelayEstimate], mic_trace: Trace, ref_trace: Trace) -> DelayPath:
    count, rows = WINDOW // PIECE, []
    for one in chain:
        first = round(one.time_s / PIECE_S - count / 2)
        alike = similarity(mic_trace, ref_trace, first, count, one.delay_s)
        mic, ref = powers(mic_trace, first, count) + 1e-30, powers(ref_trace, first, count, one.delay_s) + 1e-30
        best = alike.argsort()[-BEST_PIECES:]
        rows.append([alike[best].mean(), np.median(10 * np.log10(mic[best] / ref[best])), mic[best].mean()])
    alike, gains_db, mic_powers = np.transpose(rows)
    best = alike >= np.percentile(alike, 70)
    path = DelayPath(
        estimates=chain,
        delay_s=float(np.median([one.delay_s for one in chain])),
        gain_db=float(np.median(gains_db[best])),
        similarity=float(alike[best].mean()),
        rings_db=np.average([one.rings_db for one in chain], axis=0, weights=[one.score for one in chain]),
        surplus=0.0,
    )
    return replace(path, surplus=_surplus(path, float(np.median(mic_powers[best])), mic_trace, ref_trace))


def _surplus(path: DelayPath, mic_power: float, mic_trace: Trace, ref_trace: Trace) -> float:
    """Count the frames in which either side has more sound than the path explains."""
    times_s, delays_s = np.transpose([one[:2] for one in path.estimates])
    start_s = max(times_s[0] - SURPLUS_REACH_S, delays_s[0], 0.0)
    end_s = min(times_s[-1] + SURPLUS_REACH_S, ref_trace.seconds + delays_s[-1], mic_trace.seconds)
    frames = np.arange(round(start_s * FRAME_RATE), round(end_s * FRAME_RATE))
    if not len(frames):
        return 0.0
    lags = np.interp(frames / FRAME_RATE, times_s, delays_s) * FRAME_RATE
    ref_frames, gain = np.rint(frames - lags), 10 ** (path.gain_db / 10)
    mic, ref = _treble(mic_trace, frames), gain * _treble(ref_trace, ref_frames)
    margin, faint = COPY_SURPLUS_RATIO if path.is_copy else ROOM_SURPLUS_RATIO, FAINT_POWER_SHARE * mic_power
    in_mic = np.sum(mic > np.maximum(margin * gain * _treble(ref_trace, frames - lags), faint))
    in_ref = np.sum(ref > np.maximum(margin * _treble(mic_trace, ref_frames + lags), faint))
    return float(
        (in_mic - in_ref) / (in_mic + in_ref + CHANCE_SURPLUS_SHARE * np.sum(np.maximum(mic, ref) > faint) + 1)
    )


def _treble(trace: Trace, frames: np.ndarray) -> np.ndarray:
    """The treble's power at these frames. Between two frames, it is that of the louder one."""
    below, above = (rounded(frames.round(1)).astype(int) for rounded in (np.floor, np.ceil))
    first = below.min()
    powers = trace.treble.read(first, above.max() + 1 - first)[:, 0]
    return np.maximum(powers[below - first], powers[above - first])

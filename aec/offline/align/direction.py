"""Tells an echo from the user's returning voice: an echo follows its reference, and a voice leads its copy.

The reference holds the user's voice if the far end has echo of its own, a mixer returns it, or a recorder mixed its
tracks. That gives a peak in the correlation just as an echo does. Two files may start any time apart, so the sign of
the delay says little. Peaks are joined into paths, each with one delay, and four signs are weighed for each path:

- Ringing. A room rings on after the direct sound, so an echo's correlation has its tail at longer delays, and a
  returning voice's at shorter ones.
- Surplus. The side that receives holds all of the other side's sound, and its own talker besides.
- Order. Of two different paths at one time, the one with the shorter delay is the voice.
- The delay, for files that started together.

Where the signs do not settle it, the path counts as the voice, so that the sound is kept.
"""

from typing import NamedTuple

import numpy as np

from aec.offline.align.correlation import DIRECT_LAGS, DelayEstimate
from aec.offline.align.delay_paths import DRY_COPY_SIMILARITY, PLAIN_RING_DB, DelayPath, paths_of
from aec.offline.align.traces import RATE, Trace

SIGNIFICANT_SCORE = 9.0  # Chance does not reach this.
# A path also needs this share of the best score. A sound that partly comes twice may reach less.
SIGNIFICANT_SCORE_SHARE = 0.3

# Two paths are different, and not one echo before and after a jump, if they differ by any of these.
OTHER_GAIN_DB, OTHER_SIMILARITY, OTHER_RING_DB = 6.0, 0.2, 2.0
DRIER_SHARE = 0.4  # A path is of a drier room if its ringing is under this share of the other's, in decibels.
SAME_TIME_S = 60.0  # Paths this near in time may be the two talkers' turns.

# Each sign is weighed in decibels of ringing. Positive values speak for an echo.
MOST_RING_DB = 3.0
ROOM_SURPLUS_DB, COPY_SURPLUS_DB = 1.0, 3.0  # Less for a room, as a mute or a device's own gate misleads this sign.
ORDER_DB = 5.0
USUAL_DELAY_DB, USUAL_DELAY_S = 0.75, 1.0  # The weight for a delay up to this long, and against a lead up to this long.
OTHER_DELAY_DB = -0.25  # For any other delay, which says nothing.


class Peaks(NamedTuple):
    echo: list[DelayEstimate]
    voice: list[DelayEstimate]
    echo_is_copy: bool  # Most of the echo came through no room.


def sort_peaks(estimates: list[DelayEstimate], mic_trace: Trace, ref_trace: Trace) -> Peaks:
    paths = paths_of(estimates, mic_trace, ref_trace)
    least_score = max(SIGNIFICANT_SCORE, SIGNIFICANT_SCORE_SHARE * max((path.score for path in paths), default=0.0))
    sure = [path for path in paths if path.score >= least_score]
    own_db = {path: _evidence_db(path, sure) * len(path.estimates) for path in paths}
    # A short path has little evidence of its own, and shares that of the same path at other delays.
    shared_db = {
        path: own_db[path] + sum(own_db[one] for one in sure if one is not path and not _differ(one, path))
        for path in paths
    }
    echoes: list[DelayPath] = []
    voices: list[DelayPath] = []
    for path in paths:
        # A voice never has a longer delay than the echo. Two paths whose evidence says so are one room, and their
        # evidence is added.
        against_db = [
            shared_db[one]
            for one in sure
            if shared_db[one] * shared_db[path] < 0 < shared_db[one] * (path.delay_s - one.delay_s)
            and abs(path.delay_s - one.delay_s) < USUAL_DELAY_S
            and _apart_s(one, path) <= 0
        ]
        (echoes if shared_db[path] + sum(against_db) > 0 else voices).append(path)
    echo, voice = (sorted(one for path in kind for one in path.estimates) for kind in (echoes, voices))
    return Peaks(echo, voice, sum(len(path.estimates) * (1 if path.is_copy else -1) for path in echoes) > 0)


def _evidence_db(path: DelayPath, sure: list[DelayPath]) -> float:
    """The sum of the four signs. It is positive for an echo."""
    evidence_db = float(np.clip(path.ring_db(), -MOST_RING_DB, MOST_RING_DB))
    evidence_db += path.surplus * (COPY_SURPLUS_DB if path.is_copy else ROOM_SURPLUS_DB)
    if abs(path.delay_s) > USUAL_DELAY_S:
        evidence_db += OTHER_DELAY_DB
    else:
        evidence_db += USUAL_DELAY_DB if path.delay_s > -DIRECT_LAGS / RATE else -USUAL_DELAY_DB
    others = [one for one in sure if _differ(one, path) and _apart_s(one, path) < SAME_TIME_S]
    if other := min(others, key=lambda one: _apart_s(one, path), default=None):
        evidence_db += ORDER_DB * (_is_voice_before(other, path) - _is_voice_before(path, other))
    return evidence_db


def _is_voice_before(path: DelayPath, later: DelayPath) -> bool:
    """Whether two paths are a voice and an echo, and not two loudspeakers, or one before and after a mishap."""
    if later.delay_s <= path.delay_s or later.ring_db() < -PLAIN_RING_DB:
        return False
    # In a loop that does not howl, the voice is turned down on its way out, and the far end on its way in.
    is_louder = path.gain_db > later.gain_db + OTHER_GAIN_DB and path.surplus < 0
    is_plainer = path.is_copy and not later.is_copy
    between_s, could_be_stable = later.delay_s - path.delay_s, path.gain_db > later.gain_db - OTHER_GAIN_DB / 2
    is_drier = could_be_stable and _is_drier(path, later) and later.ring_db(between_s) > OTHER_RING_DB
    if _apart_s(path, later) > 0:  # One after the other, as around a mishap.
        has_own_echo = float(path.rings_db.max()) > path.ring_db(between_s) + OTHER_RING_DB
        return is_plainer or is_drier and has_own_echo or is_louder and path.ring_db() < 0
    may_be_dry = path.ring_db() < PLAIN_RING_DB or path.similarity > DRY_COPY_SIMILARITY
    return is_plainer or is_drier or is_louder and may_be_dry


def _is_drier(path: DelayPath, other: DelayPath) -> bool:
    """Whether `path` rings clearly less than `other`.

    If a voice is played aloud, its own echo passes for its ringing. So only the lags between the two paths count.
    """
    between_s = abs(other.delay_s - path.delay_s)
    own_db, other_db = path.ring_db(between_s), other.ring_db(between_s)
    return other_db - own_db > OTHER_RING_DB and own_db < DRIER_SHARE * other_db


def _differ(one: DelayPath, other: DelayPath) -> bool:
    rings_db = one.ring_db(), other.ring_db()
    return bool(
        abs(one.gain_db - other.gain_db) > OTHER_GAIN_DB
        or abs(one.similarity - other.similarity) > OTHER_SIMILARITY
        or (min(rings_db) < -PLAIN_RING_DB and max(rings_db) > PLAIN_RING_DB)
        or _is_drier(one, other)
        or _is_drier(other, one)
    )


def _apart_s(one: DelayPath, other: DelayPath) -> float:
    """The time between two paths. If they overlap, it is minus the time that they share."""
    start_s = max(one.estimates[0].time_s, other.estimates[0].time_s)
    return start_s - min(one.estimates[-1].time_s, other.estimates[-1].time_s)

"""Finds an echo that arrives ahead of its reference, which the engine can neither see nor cancel."""

import numpy as np
import soxr

from aec.canceller import EchoCanceller
from aec.config import load_config
from aec.live.realtime.processor import MIC, REF
from aec.native import Samples

RATE = 8000  # Enough to time an echo, at a small cost.
REACH_S = 0.25  # The latest reference that can be found.
SURE_ERLE_DB = 3.0  # The detector is believed once it removes this much,
SURE_S = 0.4  # at a steady delay for this long.
LEAST_LEAD_S = 0.002  # The reference should lead its echo by at least this,
LEAD_S = 0.008  # is brought to this,
MOST_LEAD_S = 0.03  # and past this the microphone is held for nothing.


class LateReferenceDetector:
    """A second, small canceller, which hears the microphone late and so sees both sides of zero."""

    def __init__(self, rate: int) -> None:
        settings = {"filter.tail_ms": 48, "delay.max_ms": 2000 * REACH_S}
        self._canceller = EchoCanceller(RATE, load_config("linear", settings))
        self._resampler = soxr.ResampleStream(rate, RATE, 2, quality="LQ")
        self._waiting = np.zeros(round(REACH_S * RATE), np.float32)
        self._lead_s = self._steady_s = 0.0

    def better_hold_s(self, tap: Samples, hold_s: float, least_hold_s: float) -> float | None:
        """Take the next frames of the tap. After a change of the hold, use a new detector."""
        mic, ref = self._resampler.resample_chunk(np.column_stack([tap[:, MIC], tap[:, REF:].mean(axis=1)])).T
        late, self._waiting = np.split(np.concatenate([self._waiting, mic]), [mic.size])
        self._canceller.process(late, ref)
        stats = self._canceller.stats
        lead_s = stats.delay_ms / 1000 - REACH_S
        sure = stats.echo_found and stats.erle_db > SURE_ERLE_DB and abs(lead_s - self._lead_s) < LEAST_LEAD_S
        self._lead_s, self._steady_s = lead_s, self._steady_s + mic.size / RATE if sure else 0.0
        if self._steady_s < SURE_S or LEAST_LEAD_S <= lead_s <= MOST_LEAD_S:
            return None
        better_s = min(max(hold_s + LEAD_S - lead_s, least_hold_s), REACH_S + LEAD_S)
        return better_s if abs(better_s - hold_s) > LEAST_LEAD_S else None

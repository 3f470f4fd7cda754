"""Measures the signals' levels, and speaks up when one stays silent."""

import logging
import math

import numpy as np

from aec.live.realtime.processor import MIC, OUT, REF
from aec.native import Samples

FLOOR_DB = -120.0
DEAD_MIC_S = 3.0  # A working microphone always has some noise.
SILENT_REF_S = 10.0
SILENT_REF_DB = -80.0
DEAD_MIC = (
    "The microphone gives only zeros. Unmute it. On macOS and Windows, also allow this terminal to use it "
    "(macOS: System Settings > Privacy & Security > Microphone; Windows: Settings > Privacy > Microphone)."
)
SILENT_REF = (
    "The reference has been silent so far. That is fine if nothing is playing; otherwise send the call's "
    "sound to the reference device, or name the right one with --speaker or --ref."
)

_log = logging.getLogger(__name__)


def level_db(samples: Samples) -> float:
    """The mean power against full scale."""
    power = float(np.mean(np.square(samples, dtype=float))) if samples.size else 0.0
    return 10 * math.log10(max(power, 10 ** (FLOOR_DB / 10)))


class Meters:
    def __init__(self, rate: int) -> None:
        self.mic_db = self.ref_db = self.out_db = FLOOR_DB
        self._rate = rate
        self._zeros_s = self._heard_s = 0.0
        self._watching_ref = True

    def measure(self, tap: Samples) -> None:
        seconds = len(tap) / self._rate
        self.mic_db, self.out_db, self.ref_db = level_db(tap[:, MIC]), level_db(tap[:, OUT]), level_db(tap[:, REF:])
        before, self._zeros_s = self._zeros_s, 0.0 if tap[:, MIC].any() else self._zeros_s + seconds
        if before < DEAD_MIC_S <= self._zeros_s:
            _log.warning(DEAD_MIC)
        self._heard_s += seconds
        if self.ref_db > SILENT_REF_DB:
            self._watching_ref = False
        elif self._watching_ref and self._heard_s > SILENT_REF_S:
            self._watching_ref = False
            _log.warning(SILENT_REF)

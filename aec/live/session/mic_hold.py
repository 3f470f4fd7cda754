"""Chooses how long the microphone waits for the reference, from what the engine has found."""

import numpy as np

from aec.dsp.control.echo_path import EchoPath
from aec.dsp.control.figures import Figures

MOST_HOLD_S = 0.26  # A longer wait would spoil a conversation.
TRUSTED_ERLE_DB = 3.0  # The filter's delay is trusted once it removes this much.
STEADY_DELAY_S = 0.4  # The delay must also have been steady for this long.
LEAST_LEAD_S = 0.002  # The hold is changed if the reference leads its echo by less than this.
LEAD_S = 0.008  # The lead that a change aims for.
MOST_LEAD_S = 0.03  # A longer lead holds the microphone for nothing.


def hold_for(room: EchoPath, least_hold_s: float) -> float:
    """The hold for a known room, whose delay is as it would be with no hold."""
    return _within_limits(LEAD_S - peak_delay_s(room), least_hold_s)


def peak_delay_s(room: EchoPath) -> float:
    return room.delay_s + int(np.abs(room.taps).sum(axis=0).argmax()) / room.rate


def _within_limits(hold_s: float, least_hold_s: float) -> float:
    return min(max(hold_s, least_hold_s), MOST_HOLD_S)


class HoldControl:
    """Watches the engine for a better hold. After a change of the hold, make a new one, and a new engine."""

    def __init__(self) -> None:
        self._lead_s = self._steady_s = 0.0

    def better_hold_s(self, figures: Figures, elapsed_s: float, hold_s: float, least_hold_s: float) -> float | None:
        late = figures.late_ms > 0
        lead_s = (-figures.late_ms if late else figures.held_delay_ms) / 1000
        known = late or (figures.echo_found and figures.erle_db > TRUSTED_ERLE_DB)
        steady = known and abs(lead_s - self._lead_s) < LEAST_LEAD_S
        self._lead_s, self._steady_s = lead_s, self._steady_s + elapsed_s if steady else 0.0
        if not late and (self._steady_s < STEADY_DELAY_S or LEAST_LEAD_S <= lead_s <= MOST_LEAD_S):
            return None
        better_s = _within_limits(hold_s + LEAD_S - lead_s, least_hold_s)
        return better_s if abs(better_s - hold_s) > LEAST_LEAD_S else None

"""Looks for an echo that the survey missed, among the delays that a live call would follow.

An echo that is distorted, or lies far under a voice, still starts and stops with its reference in each band. A steady
tone has no such onsets, and matches at every period, but the engine's filter fits it.
"""

from collections.abc import Callable

import numpy as np

from aec.config.settings import Config
from aec.media.streams import Source
from aec.offline.aligned_reference import placed_at
from aec.offline.alignment import Alignment, steady_alignment
from aec.offline.cleaning import Cleaner
from aec.offline.history import ACTIVE
from aec.offline.onset_match import best_delay
from aec.offline.survey import Survey

ONSET_SCORE = 4.75  # In standard deviations of chance. Unrelated recordings reach 4 at the best of these delays.
FITTED = 0.6  # The most of the microphone's power that a filter which fits an echo leaves,
FITTED_SHARE = 0.25  # in this share of the far end's time. Without an echo, it can still fit for a moment.


def faint_echo(
    mic: Source, found: Survey, config: Config, offset_s: float, advance: Callable[[], None]
) -> Alignment | None:
    if not (found.heard.levels.loud_power and found.played.levels.loud_power):
        return None
    first_s = offset_s + (config.delay.fixed_ms - config.delay.hold_mic_ms) / 1000
    delay_s, score = best_delay(found.heard, found.played, first_s, first_s + config.delay.max_ms / 1000)
    if score > ONSET_SCORE:
        return steady_alignment(delay_s)
    rows = []
    for step in Cleaner(mic, found.far_end, config, placed_at(offset_s)).steps():
        # The difference from sample to sample leaves out rumble, which the high-pass removes in any case.
        before, after = (np.square(np.diff(one, axis=0), dtype=float).sum() for one in (step.mic, step.out))
        rows.append((step.ref_power, step.delay_ms / 1000 if after < FITTED * before else np.nan))
        advance()
    ref_powers, delays_s = np.transpose(rows)
    delays_s = delays_s[ref_powers > ACTIVE * ref_powers.mean()]
    is_fitted = np.isfinite(delays_s).sum() > FITTED_SHARE * len(delays_s)
    return steady_alignment(float(np.nanmedian(delays_s))) if is_fitted else None

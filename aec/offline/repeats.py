"""Checks an echo that was found far from its reference against what a live call would do.

Music and phrases repeat, so a recording can match best at a delay that is not its echo's.
"""

from collections.abc import Callable

import numpy as np

from aec.config.settings import Config
from aec.media.streams import Source
from aec.offline.aligned_reference import SEARCH_MARGIN_S, placed_at, placed_for_engine
from aec.offline.alignment import steady_alignment
from aec.offline.cleaning import ECHO_ALONE, Cleaner
from aec.offline.survey import Survey

TRIED_S = 20.0  # From the first sound that matched. A live call that removes nothing in this time has no echo in reach.


def with_nearest_echo(
    mic: Source, found: Survey, config: Config, offset_s: float, advance: Callable[[], None]
) -> Survey:
    """The survey, with the delay that the engine finds from `offset_s` on, if that leaves less of the echo."""
    echo, seconds = found.echo, mic.frames / mic.rate
    if not echo or found.voice:
        return found
    lags_s = echo.delays_s - offset_s
    if np.any((lags_s > -SEARCH_MARGIN_S) & (lags_s < config.delay.max_ms / 1000)):
        return found
    trial = Cleaner(mic, found.far_end, config, placed_at(offset_s))
    before, live = trial.tried(echo.times_s[0], min(echo.times_s[0] + TRIED_S, seconds)).T
    if not (trial.cancellers[0].stats.echo_found and np.any(live < ECHO_ALONE * before)):
        return found
    rows = []
    placements = placed_at(offset_s), placed_for_engine(echo, config, mic.rate, np.inf)
    for near, far in zip(*(Cleaner(mic, found.far_end, config, one).steps() for one in placements), strict=True):
        rows.append([near.delay_ms / 1000, *(np.var(one) for one in (near.mic, near.out, far.out))])
        advance()
    delays_s, before, live, moved = np.transpose(rows)
    is_echo = np.minimum(live, moved) < ECHO_ALONE * before
    is_nearer = live[is_echo].sum() < moved[is_echo].sum() and np.isfinite(delays_s).any()
    return found._replace(echo=steady_alignment(float(np.nanmedian(delays_s)))) if is_nearer else found

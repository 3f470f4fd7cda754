"""Trial runs of the engine, for two cases that the survey's correlation gets wrong.

It can miss an echo that is distorted, lies far under a voice, or is a steady tone. And where music or a phrase repeats,
it can match best at a delay that is not the echo's.
"""

from collections.abc import Callable

import numpy as np

from aec.config import load_config
from aec.config.settings import Config
from aec.media.streams import Source
from aec.offline.align.aligned_reference import SEARCH_MARGIN_S, Placement, placed_at, placed_for_engine
from aec.offline.align.alignment import Alignment, steady_alignment
from aec.offline.align.direction import USUAL_DELAY_S
from aec.offline.align.onset_search import best_delay
from aec.offline.align.survey import Survey
from aec.offline.align.traces import FRAME_RATE
from aec.offline.checks.history import ACTIVE_POWER_SHARE
from aec.offline.cleaning import ECHO_ONLY_POWER_SHARE, Cleaner

ONSET_SCORE = 4.75  # In standard deviations of chance. Unrelated recordings reach 4 at the best of these delays.
LIKELY_ONSET_SCORE = 3.0  # From this score, it is enough that the engine's likeliest delay is the same.
FITTED_POWER_SHARE = 0.6  # A filter that fits an echo leaves at most this share of the microphone's power.
# It must do so for this share of the far end's time. Without an echo, it can still fit for a moment.
FITTED_TIME_SHARE = 0.25
# A trial runs this long from the first match. A live call that removes nothing by then has no echo in reach.
TRIED_S = 20.0
FILTER_ALONE = {"suppressor.strength": 0, "noise.reduction_db": 0, "gain.target_dbfs": None}


def faint_echo(
    mic: Source, survey: Survey, config: Config, offset_s: float, advance: Callable[[], None]
) -> Alignment | None:
    """Look for an echo that the survey missed, among the delays that a live call would follow.

    A faint or distorted one still starts and stops with its reference. A tone does not, but the filter fits it.
    One far under a voice shows clearly in neither way, but then the onsets and the engine agree on its delay.
    """
    if not (survey.mic_trace.levels.loud_power and survey.ref_trace.levels.loud_power):
        return None
    first_s = offset_s + (config.delay.fixed_ms - config.delay.hold_mic_ms) / 1000
    delay_s, score = best_delay(survey.mic_trace, survey.ref_trace, first_s, first_s + config.delay.max_ms / 1000)
    if score > ONSET_SCORE:
        return steady_alignment(delay_s)
    trial, rows = Cleaner(mic, survey.far_end, config, placed_at(offset_s)), []
    for step in trial.steps():
        # The difference from sample to sample leaves out rumble, which the high-pass removes in any case.
        before, after = (np.square(np.diff(one, axis=0), dtype=float).sum() for one in (step.mic, step.out))
        found_s = likeliest_s = step.delay_ms / 1000
        if np.isnan(found_s) and score > LIKELY_ONSET_SCORE:
            likeliest_s = offset_s + trial.cancellers[0].likeliest_delay_s
        agrees, fits = abs(likeliest_s - delay_s) < 0.5 / FRAME_RATE, after < FITTED_POWER_SHARE * before
        rows.append((step.ref_power, likeliest_s if agrees else found_s if fits else np.nan))
        advance()
    ref_powers, delays_s = np.transpose(rows)
    delays_s = delays_s[ref_powers > ACTIVE_POWER_SHARE * ref_powers.mean()]
    is_fitted = np.isfinite(delays_s).sum() > FITTED_TIME_SHARE * len(delays_s)
    return steady_alignment(float(np.nanmedian(delays_s))) if is_fitted else None


def with_nearest_echo(
    mic: Source, survey: Survey, config: Config, offset_s: float, advance: Callable[[], None]
) -> Survey:
    """The survey, with the delay that the engine finds from `offset_s` on, if that leaves less of the echo."""
    echo, seconds = survey.echo, mic.frames / mic.rate
    if not echo or survey.voice:
        return survey
    lags_s = echo.delays_s - offset_s
    if np.any((lags_s > -SEARCH_MARGIN_S) & (lags_s < config.delay.max_ms / 1000)):
        return survey
    trial = Cleaner(mic, survey.far_end, config, placed_at(offset_s))
    before, live = trial.tried(echo.times_s[0], min(echo.times_s[0] + TRIED_S, seconds)).T
    if not (trial.cancellers[0].stats.echo_found and np.any(live < ECHO_ONLY_POWER_SHARE * before)):
        return survey
    # The filter alone is compared: it cannot cut a voice, and the suppressor would hide a wrong delay.
    linear = load_config(config, FILTER_ALONE)

    def cleaned(placement: Placement) -> tuple[np.ndarray, float]:
        """The delay at each step, and the sum of the steps' powers."""
        rows = []
        for step in Cleaner(mic, survey.far_end, linear, placement).steps():
            rows.append((step.delay_ms / 1000, float(np.var(step.out))))
            advance()
        delays_s, powers = np.transpose(rows)
        return delays_s, powers.sum()

    delays_s, live_power = cleaned(placed_at(offset_s))
    if not np.isfinite(delays_s).any():
        return survey
    # Beside an echo, a sound that comes a little before the reference is the user's voice, however well it cancels.
    is_voice = np.all((lags_s < 0) & (lags_s > -USUAL_DELAY_S))
    is_nearer = is_voice or live_power < cleaned(placed_for_engine(echo, linear, mic.rate, np.inf))[1]
    return survey._replace(echo=steady_alignment(float(np.nanmedian(delays_s)))) if is_nearer else survey

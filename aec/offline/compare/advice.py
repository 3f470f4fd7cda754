"""Picks the run to recommend. `default` suits most rooms, so another must be clearly better on the recording."""

from collections.abc import Mapping

from aec.offline.compare.rating import LEAST_ALONE_S, Rating

BASELINE = "default"
# A run is clearly better if it halves the echo's amplitude, or keeps a just audible step more of the voice.
CLEARLY_LESS_ECHO_DB, CLEARLY_MORE_VOICE_DB = 6.0, 1.0
ENOUGH_REMOVED_DB = 40.0  # To remove more than this counts as no gain, since so little echo is left.
# Users forgive echo sooner than harm to their voice. Each further dB of voice lost must remove this much more echo.
ECHO_DB_PER_VOICE_DB = 15.0
# Runs that are equally good differ by up to this much, in echo removed and in the echo that stands over other sound.
SAME_REMOVED_DB, SAME_HEARD_DB = 0.5, 0.05


def recommended(ratings: Mapping[str, Rating]) -> str:
    """The run's name. `ratings` must hold BASELINE."""
    gains = {name: _gain_db(rating, ratings[BASELINE]) for name, rating in ratings.items()}
    best = max(gains, key=gains.__getitem__)
    return best if gains[best] > 0 else BASELINE


def sentence(ratings: Mapping[str, Rating]) -> str:
    name = recommended(ratings)
    best, baseline = ratings[name], ratings[BASELINE]
    if not (best.echo and baseline.echo):
        return (
            f"No run is clearly better than {BASELINE}: to tell, the recording needs {LEAST_ALONE_S:.0f} s of echo "
            "while only the far end talks."
        )
    if name == BASELINE:
        return f"No run is clearly better than {BASELINE}."
    return (
        f"Use {name}: it removes {best.echo.removed_db:.1f} dB of echo and loses {best.voice_lost_db:.1f} dB of the "
        f"voice, where {BASELINE} removes {baseline.echo.removed_db:.1f} dB and loses {baseline.voice_lost_db:.1f} dB."
    )


def _gain_db(run: Rating, baseline: Rating) -> float:
    """How much better the run is, in dB of echo. It is 0 unless the run is clearly better, and worse in nothing."""
    if not (run.echo and baseline.echo):
        return 0.0
    less_echo_db = min(run.echo.removed_db, ENOUGH_REMOVED_DB) - min(baseline.echo.removed_db, ENOUGH_REMOVED_DB)
    more_voice_db = baseline.voice_lost_db - run.voice_lost_db
    more_heard_db = max(
        run.echo.over_noise_db - baseline.echo.over_noise_db, run.echo.over_voice_db - baseline.echo.over_voice_db
    )
    is_clear = less_echo_db >= CLEARLY_LESS_ECHO_DB or more_voice_db >= CLEARLY_MORE_VOICE_DB
    if not is_clear or less_echo_db < -SAME_REMOVED_DB or more_heard_db > SAME_HEARD_DB:
        return 0.0
    return max(less_echo_db + ECHO_DB_PER_VOICE_DB * more_voice_db, 0.0)

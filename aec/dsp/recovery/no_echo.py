"""The candidate that the microphone holds no echo, as on a headset.

An echo's score in the delay search grows as the root of the time for which the microphone has had sound. A sound whose
score grows more slowly is the user's own, and that shows within a syllable. A quiet microphone says less: then it takes
seconds of far-end sound with no sign of an echo.

Both counts are scaled down when a signal grows louder than before: hiss with no echo says nothing of the speech after.
"""

import math

from aec.dsp.alignment.delay_search import CHANCE_SCORE, DelaySearch
from aec.dsp.common.vectors import TINY
from aec.dsp.linear.levels import block_energy, stands_out
from aec.dsp.linear.stage import Linear
from aec.native import State, kernel

NO_ECHO_AFTER_S = 2.5  # There is no echo after this much far-end sound with no sign of one.
ECHO_LOST_AFTER_S = 6.0  # The same for an echo that had been found.
SEARCH_LAG_S = 0.04  # The search's frames lag the sound by this time.
ECHO_SCORE_PER_ROOT_S = 25.0  # An echo's score is at least this times the root of its duration.
# Any first syllable gets the first score. Chance seldom reaches the second.
CHANCE_ONSET_SCORE, ECHO_ONSET_SCORE = 3.0, 8.0


class NoEcho(State):
    wins: bool
    # By how much the search's score is under the least that an echo would have, in standard deviations.
    shortfall: float
    unconfirmed_s: float  # Seconds of far-end sound since an echo last showed.
    # Seconds of sound in the microphone since then, each moment weighed by its amplitude against the loudest.
    sound_s: float
    loudest_mic: float  # The microphone's largest amplitude since then.
    loudest_ref: float  # The reference's largest energy for a block.


@kernel
def forget(n: NoEcho) -> None:
    n.unconfirmed_s = n.sound_s = n.loudest_mic = 0.0


@kernel
def weigh(n: NoEcho, linear: Linear, ref: float, search: DelaySearch, echo_shows: bool, may_echo: bool) -> None:
    """Call it after each block, with the reference's energy in it."""
    f, levels = linear.filter, linear.levels
    mic = block_energy(linear.mic, 1, linear.now, f.block)
    kept = math.sqrt(min((n.loudest_ref + TINY) / (ref + TINY), 1.0))
    n.loudest_ref, n.unconfirmed_s, n.sound_s = max(n.loudest_ref, ref), kept * n.unconfirmed_s, kept * n.sound_s
    if echo_shows:
        forget(n)
    elif may_echo and mic > 0:
        n.unconfirmed_s = min(n.unconfirmed_s + f.block_s * levels.sounding, 2 * ECHO_LOST_AFTER_S)
        # Only once the search has looked.
        amplitude = math.sqrt(mic) * (stands_out(levels, mic) and search.echo.score > 0)
        loudest = max(n.loudest_mic, amplitude, TINY)
        n.sound_s, n.loudest_mic = (
            min((n.sound_s * n.loudest_mic + f.block_s * amplitude) / loudest, ECHO_LOST_AFTER_S),
            loudest,
        )
    expected = min(ECHO_SCORE_PER_ROOT_S * math.sqrt(max(n.sound_s - SEARCH_LAG_S, 0.0)), ECHO_ONSET_SCORE)
    over_chance = max(search.onsets.score - CHANCE_ONSET_SCORE, search.echo.score - CHANCE_SCORE, 0.0)
    n.shortfall = expected - CHANCE_ONSET_SCORE - over_chance
    n.wins = n.unconfirmed_s > NO_ECHO_AFTER_S or n.shortfall > 0

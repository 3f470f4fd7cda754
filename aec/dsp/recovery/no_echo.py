"""The candidate that the microphone holds no echo, as on a headset.

An echo's score in the delay search grows as the root of the time for which the microphone has had sound. So a sound
whose score falls behind is known for the user's own within a syllable. A microphone that stays quiet says less, and
there it takes seconds of far-end sound with no sign of an echo.

Both times shrink when a signal grows louder than it has been: hiss with no echo says nothing of the speech after it.
"""

import math

from aec.dsp.alignment.delay_search import CHANCE_SCORE, DelaySearch
from aec.dsp.common.vectors import TINY
from aec.dsp.linear.levels import block_energy, stands_out
from aec.dsp.linear.stage import Linear
from aec.native import State, kernel

NO_ECHO_AFTER_S, ECHO_LOST_AFTER_S = (
    2.5,
    6.0,
)  # Of far-end sound with no sign of an echo: before one is found, and after.
SEARCH_LAG_S = 0.04  # By this time the search's frames follow the sound.
ECHO_SCORE_PER_ROOT_S = 25.0  # The least that an echo gains,
CHANCE_ONSET_SCORE, ECHO_ONSET_SCORE = 3.0, 8.0  # from what any first syllable gets, up to what chance seldom does.


class NoEcho(State):
    wins: bool
    shortfall: float  # Of the search's score, against the least that an echo would have. In standard deviations.
    unconfirmed_s: float  # Far-end sound since an echo last showed.
    sound_s: float  # Of the microphone since then, each moment weighed by its amplitude against the loudest.
    loudest_mic: float  # An amplitude,
    loudest_ref: float  # and an energy.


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
        amplitude = math.sqrt(mic) * (stands_out(levels, mic) and search.echo.score > 0)  # Once the search has looked.
        loudest = max(n.loudest_mic, amplitude, TINY)
        n.sound_s, n.loudest_mic = (
            min((n.sound_s * n.loudest_mic + f.block_s * amplitude) / loudest, ECHO_LOST_AFTER_S),
            loudest,
        )
    expected = min(ECHO_SCORE_PER_ROOT_S * math.sqrt(max(n.sound_s - SEARCH_LAG_S, 0.0)), ECHO_ONSET_SCORE)
    over_chance = max(search.onsets.score - CHANCE_ONSET_SCORE, search.echo.score - CHANCE_SCORE, 0.0)
    n.shortfall = expected - CHANCE_ONSET_SCORE - over_chance
    n.wins = n.unconfirmed_s > NO_ECHO_AFTER_S or n.shortfall > 0

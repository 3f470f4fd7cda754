"""What is known of a reference that holds the user's voice: when the user talks, and whether that is played aloud."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from aec.media.streams import Block
from aec.offline.align.alignment import Alignment, Span
from aec.offline.align.correlation import WINDOW
from aec.offline.align.runs import runs_of
from aec.offline.align.similarity import PIECE, PIECE_S, correlations, powers, similarity
from aec.offline.align.traces import Trace

GROUP_PIECES = WINDOW // PIECE  # This many pieces are taken to have one delay.
MATCH_SIMILARITY = 0.3  # Unrelated pieces seldom have this similarity.
BEST_SHARE, BEST_PERCENTILE = 0.8, 90  # Pieces with this share of the best similarity hold no second talker.
VOICE_OVER_ECHO_RATIO = 1.5  # A piece is the user's if it is this much more like the returning voice than like an echo.
PLAYED_SCORE = 4.5  # The voice was played aloud if its echo has this score, in standard deviations of chance.
LEAST_PIECES = 4
# A turn of the far end alone lies this far from the voice, and is this long.
TURN_MARGIN_PIECES, LEAST_TURN_PIECES = 3, 8
USERS_SHARE = 0.2  # A stretch is the user's if this share of its pieces is. The rest may be pauses.
LOUD_POWER_SHARE = 0.1  # A piece under this share of the microphone's mean power may be only the end of an echo.

Pieces = NDArray[np.bool_]


def similarity_along(one: Trace, other: Trace, alignment: Alignment) -> Block:
    """The similarity of every piece of `one` to `other`, at the delays of this alignment."""
    count = int(np.ceil(one.seconds / PIECE_S))
    groups = [similarity(one, other, first, GROUP_PIECES, delay_s) for first, delay_s in _groups(count, alignment)]
    return np.concatenate(groups)[:count]


def _groups(count: int, alignment: Alignment) -> Iterator[tuple[int, float]]:
    return ((first, alignment.delay_s((first + GROUP_PIECES / 2) * PIECE_S)) for first in range(0, count, GROUP_PIECES))


def voice_alone(mic_trace: Trace, ref_trace: Trace, voice: Alignment) -> Pieces:
    """The pieces of the reference that hold the user's voice, and the least of anything else."""
    alike = similarity_along(ref_trace, mic_trace, voice.reversed())
    matched = alike[alike > MATCH_SIMILARITY]
    best = float(np.percentile(matched, BEST_PERCENTILE)) if len(matched) else np.inf
    return alike > max(BEST_SHARE * best, MATCH_SIMILARITY)


def is_played(mic_trace: Trace, ref_trace: Trace, echo: Alignment, pieces: Pieces) -> bool:
    """Whether these pieces of the reference have an echo. A recorder's mix was never played, and so has none."""
    scores = []
    for first, delay_s in _groups(len(pieces), echo.reversed()):
        if (chosen := np.flatnonzero(pieces[first : first + GROUP_PIECES])).size >= LEAST_PIECES:
            mean = correlations(ref_trace, mic_trace, first, GROUP_PIECES, delay_s)[chosen].mean(axis=0)
            scores.append(np.abs(mean).max() * np.sqrt(chosen.size * PIECE))
    return not scores or bool(np.median(scores) > PLAYED_SCORE)


def voice_lead_s(echo: Alignment, voice: Alignment) -> float:
    """The least by which the voice's delay is shorter than the echo's, or infinity if it never is."""
    leads_s = [echo.delay_s(time_s) - delay_s for time_s, delay_s in zip(voice.times_s, voice.delays_s, strict=True)]
    return min((float(lead_s) for lead_s in leads_s if lead_s > 0), default=np.inf)


class Turns:
    """Who is heard in each piece of the microphone, from its similarity to the returning voice and to an echo.

    `far_end` is the reference as the canceller gets it, from which the voice may have been taken out.
    """

    def __init__(self, mic_trace: Trace, ref_trace: Trace, far_end: Trace, voice: Alignment, echo: Alignment) -> None:
        as_voice, as_echo = similarity_along(mic_trace, far_end, voice), similarity_along(mic_trace, far_end, echo)
        is_left_in = (as_voice > MATCH_SIMILARITY) & (as_voice > VOICE_OVER_ECHO_RATIO * as_echo)
        as_given = as_voice if far_end is ref_trace else similarity_along(mic_trace, ref_trace, voice)
        self._has_echo, mic_powers = as_echo > MATCH_SIMILARITY, powers(mic_trace, 0, len(as_voice))
        self._is_voice = is_left_in | (as_given > MATCH_SIMILARITY) & ~self._has_echo
        self.is_at_risk = is_left_in & (mic_powers > LOUD_POWER_SHARE * mic_powers.mean())

    def is_users(self, start_s: float, end_s: float) -> bool:
        """Whether what sounds in the reference then is the user's voice, and not the far end."""
        pieces = self._is_voice[int(start_s / PIECE_S) : int(end_s / PIECE_S) + 1]
        return bool(pieces.sum() > USERS_SHARE * len(pieces))

    def far_end_alone(self) -> list[Span]:
        near_voice = np.convolve(self._is_voice, np.ones(2 * TURN_MARGIN_PIECES + 1))[
            TURN_MARGIN_PIECES:-TURN_MARGIN_PIECES
        ]
        runs = runs_of(near_voice == 0)
        echoes = [first + np.flatnonzero(self._has_echo[first:end]) for first, end in runs]
        return [(own[0] * PIECE_S, (own[-1] + 1) * PIECE_S) for own in echoes if len(own) >= LEAST_TURN_PIECES]

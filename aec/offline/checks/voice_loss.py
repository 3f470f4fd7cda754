"""Measures what a cleaning leaves of the user's voice, where the reference holds that voice too."""

import numpy as np

from aec.media.streams import Block
from aec.offline.align.returning_voice import LEAST_PIECES, Turns
from aec.offline.align.similarity import PIECE_S

# The voice is ruined if less than this share of its power is kept. If it was played aloud, its own echo was a part of
# that power, and rightly goes.
LEAST_KEPT_SHARE, LEAST_KEPT_SHARE_IF_PLAYED = 0.5, 0.25


class VoiceLoss:
    def __init__(self, turns: Turns, rate: int, is_played: bool) -> None:
        self._least_share = LEAST_KEPT_SHARE_IF_PLAYED if is_played else LEAST_KEPT_SHARE
        self._is_voice, self._rate, self._position = turns.is_at_risk, rate, 0
        self._before, self._after = np.zeros((2, len(self._is_voice)))  # Each piece's energy.

    def add(self, mic: Block, out: Block) -> None:
        pieces = ((self._position + np.arange(len(mic))) / (PIECE_S * self._rate)).astype(int)
        pieces, self._position = pieces.clip(max=len(self._is_voice) - 1), self._position + len(mic)
        # The difference from sample to sample leaves out rumble, which is no voice.
        for energies, sound in ((self._before, mic), (self._after, out)):
            np.add.at(energies, pieces[1:], np.square(np.diff(sound, axis=0), dtype=float).sum(axis=1))

    @property
    def is_ruined(self) -> bool:
        """Whether most pieces lost too much. A few may also have held a loud echo, which rightly went."""
        is_lost = (self._after < self._least_share * self._before)[self._is_voice]
        return len(is_lost) >= LEAST_PIECES and bool(is_lost.mean() > 0.5)

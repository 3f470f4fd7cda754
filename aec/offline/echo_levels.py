"""How loud the echo is in each band, and from that the stretches of a recording in which it can be heard."""

from collections.abc import Callable, Iterator

import numpy as np

from aec.media.streams import Block
from aec.offline.align.alignment import Alignment
from aec.offline.align.band_levels import AUDIBLE, STARTS_HZ, BandLevels
from aec.offline.align.returning_voice import LEAST_PIECES, MATCH_SIMILARITY, similarity_along
from aec.offline.align.runs import runs_of
from aec.offline.align.similarity import PIECE_S
from aec.offline.align.traces import Trace

CELL_S, RINGING_S = 0.25, 0.75  # The two recordings are compared over this time, and a room rings on for this.
MOST_CELLS = 1000
# While the reference is under this share of a loud syllable's power, the microphone's level is that of the room.
QUIET_POWER_SHARE = 0.003
FLOOR_PERCENTILE, COUPLING_PERCENTILE = 20, 30  # Low ones, which a voice in the room does not raise.
LOUD_IN_BAND_SHARE = 0.1  # A band's coupling is measured from this share of its usual power up.
MOST_COUPLING_RATIO = 10.0  # A band's coupling is at most this times that of all audible bands together.

# The first two are shares of a loud syllable's power. Over the first the reference sounds, and under the second it is
# silent. In between, it sounds if its echo would make up the third share of the microphone's noise in any band.
ACTIVE_POWER_SHARE, SILENT_POWER_SHARE, AUDIBLE_NOISE_SHARE = 10 ** (-35 / 10), 10 ** (-55 / 10), 0.4
SCAN_S = 60.0
TINY = 1e-30


class EchoLevels:
    """`delay_s` gives the echo's delay at a time of the microphone."""

    def __init__(
        self, heard: BandLevels, played: BandLevels, seconds: float, delay_s: Callable[[float], float]
    ) -> None:
        self._played, self._delay_s = played, delay_s
        mic, ref, recent = [], [], []
        for start_s in np.arange(0, max(seconds - CELL_S, CELL_S), max(CELL_S, seconds / MOST_CELLS)):
            played_s = start_s - delay_s(start_s)
            mic.append(heard.between(start_s, start_s + CELL_S).mean(axis=0))
            ref.append(played.between(played_s, played_s + CELL_S).mean(axis=0))
            recent.append(played.between(played_s - RINGING_S, played_s + CELL_S)[:, AUDIBLE].sum(axis=1).max())
        quiet = np.array(mic)[np.array(recent) < QUIET_POWER_SHARE * played.loud_power]
        self.floors = np.percentile(quiet, FLOOR_PERCENTILE, axis=0) if len(quiet) else np.zeros(len(STARTS_HZ))
        echo, sound = np.maximum(np.array(mic, float) - self.floors, 0), np.array(ref, float)
        overall = _coupling(echo[:, AUDIBLE].sum(axis=1), sound[:, AUDIBLE].sum(axis=1))
        self._couplings = np.minimum(list(map(_coupling, echo.T, sound.T)), MOST_COUPLING_RATIO * overall)

    def expected(self, start_s: float, end_s: float) -> Block:
        """The most power that the echo can have in each band, in a stretch of the microphone."""
        delay_s = self._delay_s(start_s)
        return self._couplings * self._played.between(start_s - delay_s - CELL_S, end_s - delay_s).max(axis=0)

    def sounding_s(self, pause_s: float) -> Iterator[tuple[float, float]]:
        """When the reference sounds, on its own clock. Pauses shorter than `pause_s` are mostly bridged."""
        played = self._played
        scan, loud = round(SCAN_S / played.hop_s), played.loud_power
        for first in range(0, played.frames.length, scan):
            powers = played.between(first * played.hop_s, (first + scan) * played.hop_s)[:, AUDIBLE]
            is_heard = (self._couplings[AUDIBLE] * powers > AUDIBLE_NOISE_SHARE * self.floors[AUDIBLE]).any(axis=1)
            times_s = (
                first
                + np.flatnonzero(powers.sum(axis=1) > np.where(is_heard, SILENT_POWER_SHARE, ACTIVE_POWER_SHARE) * loud)
            ) * played.hop_s
            for run in np.split(times_s, np.flatnonzero(np.diff(times_s) > pause_s) + 1):
                if len(run):
                    yield float(run[0]), float(run[-1])


def matched_s(heard: Trace, played: Trace, echo: Alignment) -> Iterator[tuple[float, float]]:
    """When the reference is seen in the microphone, on its own clock. A compressor can lift even its hiss."""
    matches = similarity_along(played, heard, echo.reversed()) > MATCH_SIMILARITY
    for first, end in runs_of(matches):
        if end - first >= LEAST_PIECES:  # The pieces at its ends may hold silence too.
            yield (first + 1) * PIECE_S, (end - 1) * PIECE_S


def _coupling(echo: np.ndarray, sound: np.ndarray) -> float:
    is_loud = sound > LOUD_IN_BAND_SHARE * (sound @ sound) / (sound.sum() + TINY)
    return float(np.percentile(echo[is_loud] / sound[is_loud], COUPLING_PERCENTILE)) if is_loud.any() else 0.0

"""A recording's power over time, in bands that cover its whole spectrum."""

import numpy as np

from aec.media.spectra import Analyser, frame_size, power_of
from aec.media.streams import MAX_RECORDING_RATE, Block
from aec.offline.align.spool import Spool

FRAME_S = 0.032
# Where each band starts. The canceller does not work on the narrow ones, from 21 kHz up.
AUDIBLE_STARTS_HZ = (60, 500, 1000, 2000, 4000, 8000, 16000)
STARTS_HZ = np.array([*AUDIBLE_STARTS_HZ, *range(21000, MAX_RECORDING_RATE // 2, 2000)])
AUDIBLE = slice(len(AUDIBLE_STARTS_HZ))


class Bands:
    """Sums the bins of frames of one size into those bands that the rate has."""

    def __init__(self, size: int, rate: int) -> None:
        self.first_bins = np.ceil(STARTS_HZ[rate / 2 > STARTS_HZ] * size / rate).astype(int)
        self._scale = np.float32(4 / size**2)  # The bands then add up to the mean square of the samples.

    def powers(self, bin_powers: Block) -> Block:
        return self._scale * np.add.reduceat(bin_powers, self.first_bins, axis=-1)


class BandLevels:
    """Frame n is centred on the time n * `hop_s`."""

    def __init__(self, rate: int, in_memory: bool) -> None:
        size = frame_size(FRAME_S, rate)
        self._analyser, self._bands, self.hop_s = Analyser(size, 1), Bands(size, rate), size / 2 / rate
        self.frames = Spool(len(self._bands.first_bins), np.float32, in_memory)
        self._sum = self._square_sum = 0.0

    def add(self, mono: Block) -> Block:
        """Take in the next block, and pass it on."""
        powers = self._bands.powers(power_of(self._analyser.push(mono)[0]))
        self.frames.append(powers)
        totals = powers[:, AUDIBLE].sum(axis=1, dtype=float)
        self._sum, self._square_sum = self._sum + totals.sum(), self._square_sum + totals @ totals
        return mono

    @property
    def loud_power(self) -> float:
        """A loud syllable's power: the mean weighted by power, which no amount of silence lowers."""
        return self._square_sum / self._sum if self._sum else 0.0

    def between(self, start_s: float, end_s: float) -> Block:
        """The powers in this time, as (frames, bands). Bands that the recording's rate lacks hold zeros."""
        powers = self.frames.read(round(start_s / self.hop_s), max(round((end_s - start_s) / self.hop_s), 1))
        return np.pad(powers, ((0, 0), (0, len(STARTS_HZ) - powers.shape[1])))

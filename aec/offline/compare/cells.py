"""Splits sound into cells, each one frame of one band, and sums up over them what a cleaning did."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from aec.media.spectra import Analyser, Spectra, frame_size, power_of
from aec.media.streams import Block

FRAME_S = 0.09
STARTS_HZ = np.array([150, *np.geomspace(300, 13600, 12)])  # Half octaves, above the rumble.
SPOKEN_POWER_SHARE = 1e-3  # A cell holds the voice from this share of the voice's mean power.
LOUDNESS_EXPONENT = 0.3  # A cell counts as its power to this exponent, much as the ear weighs it.
STANDS_OUT_RATIO = 2.0  # An output stands over another sound from this times that sound's power.
LEAST_KEPT_SHARE = 1e-3  # Of the voice's amplitude, so that a voice that is gone has a figure.
TINY = 1e-20


class Cells:
    """Analyses a few signals side by side, block after block."""

    def __init__(self, rate: int, channels: int, signals: int) -> None:
        self._size, self._signals = frame_size(FRAME_S, rate), signals
        self._analyser = Analyser(self._size, signals * channels)
        self._first_bins = np.ceil(STARTS_HZ[0.45 * rate > STARTS_HZ] * self._size / rate).astype(int)

    def spectra(self, *blocks: Block) -> list[Spectra]:
        """Take the next block of each signal. A block of one channel stands for all."""
        return np.split(self._analyser.push(np.hstack(np.broadcast_arrays(*blocks))), self._signals)

    def sums(self, products: NDArray[Any]) -> NDArray[Any]:
        """From (channels, frames, bins) to (frames, bands), on the scale of the samples' mean square."""
        return np.add.reduceat(products.mean(axis=0) * (4 / self._size**2), self._first_bins, axis=1)

    def powers(self, spectra: Spectra) -> Block:
        return self.sums(power_of(spectra))

    def mean_powers(self, spectra: Spectra) -> Block:
        """For each band."""
        return self.powers(spectra).sum(axis=0) / max(spectra.shape[1], 1)


class EchoRemoved:
    """How much quieter the microphone became. No cell counts as quieter than the room's noise, which is no echo."""

    def __init__(self, noise: Block) -> None:
        self._noise, self._before, self._after = noise, TINY, TINY

    def add(self, mic: Block, out: Block) -> None:
        self._before += float(np.maximum(mic, self._noise).sum(dtype=float))
        self._after += float(np.maximum(out, self._noise).sum(dtype=float))

    @property
    def db(self) -> float:
        return float(10 * np.log10(self._before / self._after))


class Excess:
    """How far the output stands over what it should hold, in the mean cell. Faint but lasting echo shows in this."""

    def __init__(self) -> None:
        self._sum_db, self._count = 0.0, 0

    def add(self, out: Block, wanted: Block) -> None:
        self._sum_db += 10 * float(np.log10(np.maximum(out / (STANDS_OUT_RATIO * wanted), 1)).sum(dtype=float))
        self._count += out.size

    @property
    def db(self) -> float:
        return self._sum_db / max(self._count, 1)


class VoiceLost:
    """The mean gain that a known voice got, over the cells in which it speaks, as a loss."""

    def __init__(self, voice_power: float, bands: int) -> None:
        self._least_power = SPOKEN_POWER_SHARE * voice_power
        self._kept, self._spoken = np.zeros(bands, complex), TINY

    def add(self, voice: Block, product: Spectra) -> None:
        """`product` is the output times the voice's conjugate. Any other sound in the output averages out of it."""
        weights = np.where(voice > self._least_power, voice**LOUDNESS_EXPONENT, 0)
        self._kept += (weights * (product / np.maximum(voice, self._least_power))).sum(axis=0)
        self._spoken += float(weights.sum(dtype=float))

    @property
    def db(self) -> float:
        """Each band's sum loses its phase, which a high-pass turns without harm."""
        kept = (np.abs(self._kept).sum() + TINY) / self._spoken
        return float(20 * np.log10(1 / np.clip(kept, LEAST_KEPT_SHARE, 1)))

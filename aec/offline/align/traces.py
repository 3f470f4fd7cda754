"""A trace: what the search for the echo keeps of a recording, so that it can look anywhere without decoding again.

The sound is whitened at 4 kHz, so that neither a level nor a loud tone decides a match. A trace takes about 50 MB an
hour. That of a file is kept in a temporary file.
"""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from aec.media.downmix import downmixed
from aec.media.pipes import no_scratch_space
from aec.media.spectra import Synthesizer, analysed, power_of
from aec.media.streams import ArraySource, Block, Source, resampled
from aec.offline.align.band_levels import BandLevels
from aec.offline.align.spool import Spool

RATE = 4000  # Small loudspeakers put most of their sound under 2 kHz.
FRAME, HOP = 256, 128
FRAME_RATE = RATE / HOP
WHITENING_FLOOR = 0.003  # Bins weaker than this share of the frame's mean power are not lifted to full size.
FIRST_BIN, BANDS, BAND_BINS = 16, 32, 3  # 250 to 1750 Hz, in bands narrow enough to tell harmonics apart.
ONSET_FRAMES = 2  # A band's rise is measured over this many frames.


class Trace:
    """`wave` is the whitened sound. Frame n is centred on its sample n * HOP, and has `onsets` and a `power`.

    `treble` is its power above 1 kHz, which no high-pass filter changes. `levels` cover the whole spectrum.
    """

    def __init__(self, source: Source, advance: Callable[[float], None] = lambda seconds: None) -> None:
        self.seconds, total = source.frames / source.rate, 0.0
        before = np.zeros((ONSET_FRAMES, BANDS), np.float32)
        in_memory = isinstance(source, ArraySource)
        try:
            self.wave, self.onsets = Spool(1, np.float16, in_memory), Spool(BANDS, np.float16, in_memory)
            self.power, self.treble = Spool(1, np.float32, in_memory), Spool(1, np.float32, in_memory)
            self.levels = BandLevels(source.rate, in_memory)
            mono = map(self.levels.add, downmixed(source, 1))
            for samples, power in whitened(resampled(mono, source.rate, RATE)):
                bands = power[:, FIRST_BIN:][:, : BANDS * BAND_BINS].reshape(-1, BANDS, BAND_BINS).sum(axis=2)
                levels = np.concatenate([before, np.log(bands + 0.01 * bands.mean(axis=1, keepdims=True) + 1e-30)])
                rise, before = levels[ONSET_FRAMES:] - levels[:-ONSET_FRAMES], levels[-ONSET_FRAMES:]
                self.wave.append(samples)
                # Each band's rise is taken against the others', since all speech starts and stops alike.
                self.onsets.append(np.tanh(rise - rise.mean(axis=1, keepdims=True)))
                self.power.append(frame_powers := power.mean(axis=1))
                self.treble.append(power[:, FRAME // 4 :].mean(axis=1))
                total += float(frame_powers.sum())
                advance(len(samples) / RATE)
        except OSError as error:
            raise no_scratch_space(error) from None
        self.mean_power = total / max(self.power.length, 1)

    def sound(self, start: int, count: int) -> Block:
        return self.wave.read(start, count)[:, 0]

    def powers(self, start_s: float, seconds: float) -> Block:
        return self.power.read(round(start_s * FRAME_RATE), max(round(seconds * FRAME_RATE), 1))[:, 0]


def whitened(blocks: Iterable[Block], channels: int = 1) -> Iterator[tuple[Block, Block]]:
    """Keep each short frame's phases and little else, with no delay. Each block comes with its frames' power spectra.

    The first channel sets the gains of all.
    """
    synthesizer = Synthesizer(FRAME)
    for spectra in analysed(blocks, FRAME, channels):
        spectra[..., :6] = 0  # Rumble and DC, under 90 Hz.
        power = power_of(spectra[0])
        spectra *= 1 / np.sqrt(power + WHITENING_FLOOR * power.mean(axis=1, keepdims=True) + 1e-30)
        yield synthesizer.push(spectra), power

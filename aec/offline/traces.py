"""What the search for the echo keeps of a recording, so that it can look anywhere without decoding again.

The sound is whitened at 4 kHz, so that no level and no loud tone can win. It comes to 37 MB an hour, which for a
file lies in a temporary one.
"""

import io
import tempfile
import weakref
from collections.abc import Callable, Iterable, Iterator
from typing import IO

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from aec.media.layouts import downmixed
from aec.media.pipes import no_scratch_space
from aec.media.streams import ArraySource, Block, Source, resampled

RATE = 4000  # Small loudspeakers put most of their sound under 2 kHz.
FRAME, HOP = 256, 128
FRAME_RATE = RATE / HOP
WHITENING_FLOOR = 0.003  # Bins weaker than this share of the frame's mean power are not lifted to full size.
FIRST_BIN, BANDS, BAND_BINS = 16, 32, 3  # 250 to 1750 Hz, in bands narrow enough to tell harmonics apart.
ONSET_FRAMES = 2  # A band's rise is measured over this many.


class Spool:
    """Rows of numbers that are written once and read from anywhere. Zeros surround them."""

    def __init__(self, width: int, kind: type, in_memory: bool) -> None:
        self._width, self._kind, self.length = width, np.dtype(kind), 0
        self._file: IO[bytes] = io.BytesIO() if in_memory else tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def append(self, rows: NDArray[np.floating]) -> None:
        self._file.write(rows.astype(self._kind).tobytes())
        self._file.flush()
        self.length += len(rows)

    def read(self, start: int, count: int) -> Block:
        out = np.zeros((count, self._width), np.float32)
        first, last, size = max(start, 0), min(start + count, self.length), self._width * self._kind.itemsize
        if first < last:
            self._file.seek(first * size)
            rows = np.frombuffer(self._file.read((last - first) * size), self._kind)
            out[first - start : last - start] = rows.reshape(-1, self._width)
        return out


class Trace:
    """`wave` is the whitened sound. Frame n is centred on its sample n * HOP, and has `onsets` and a `power`.

    `treble` is its power above 1 kHz, which no high-pass filter changes.
    """

    def __init__(self, source: Source, advance: Callable[[float], None] = lambda seconds: None) -> None:
        self.seconds, total = source.frames / source.rate, 0.0
        before = np.zeros((ONSET_FRAMES, BANDS), np.float32)
        in_memory = isinstance(source, ArraySource)
        try:
            self.wave, self.onsets = Spool(1, np.float16, in_memory), Spool(BANDS, np.float16, in_memory)
            self.power, self.treble = Spool(1, np.float32, in_memory), Spool(1, np.float32, in_memory)
            for samples, power in whitened(resampled(downmixed(source, 1), source.rate, RATE)):
                bands = power[:, FIRST_BIN:][:, : BANDS * BAND_BINS].reshape(-1, BANDS, BAND_BINS).sum(axis=2)
                levels = np.concatenate([before, np.log(bands + 0.01 * bands.mean(axis=1, keepdims=True) + 1e-30)])
                rise, before = levels[ONSET_FRAMES:] - levels[:-ONSET_FRAMES], levels[-ONSET_FRAMES:]
                self.wave.append(samples)
                # Against the other bands, since all speech starts and stops alike.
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


def whitened(blocks: Iterable[Block]) -> Iterator[tuple[Block, Block]]:
    """Keep each short frame's phases and little else, with no delay. Each block comes with its frames' power spectra.

    The first channel sets the gains of all.
    """
    window = np.sin(np.pi * (np.arange(FRAME, dtype=np.float32) + 0.5) / FRAME)
    waiting = overlap = None
    for block in blocks:
        waiting = np.concatenate(
            [np.zeros((block.shape[1], HOP), np.float32) if waiting is None else waiting, block.T], axis=1
        )
        if waiting.shape[1] < FRAME:
            continue
        spectra = np.fft.rfft(sliding_window_view(waiting, FRAME, axis=1)[:, ::HOP] * window)
        spectra[..., :6] = 0  # Rumble and DC, under 90 Hz.
        power = spectra[0].real ** 2 + spectra[0].imag ** 2
        spectra *= 1 / np.sqrt(power + WHITENING_FLOOR * power.mean(axis=1, keepdims=True) + 1e-30)
        frames = np.fft.irfft(spectra) * window
        tails = np.concatenate([0 * frames[:, :1] if overlap is None else overlap, frames[:, :-1]], axis=1)[..., HOP:]
        joined = (frames[..., :HOP] + tails).reshape(len(frames), -1)[:, HOP * (overlap is None) :]
        yield joined.T.astype(np.float32), power.astype(np.float32)
        waiting, overlap = waiting[:, len(power) * HOP :], frames[:, -1:]

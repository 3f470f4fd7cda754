"""Gives back what the canceller takes from a recording though it is no echo: the bass and the highest treble.

The canceller's high-pass turns the bass down and shifts its phase, and it works at 48 kHz at most. With both undone,
its output is the microphone again wherever it removes nothing, so the two can be joined without a seam. Each outer
band comes back only as far as it is free of echo.
"""

from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np

from aec.media.spectra import Spectra, Synthesizer, analysed, frame_size, power_of
from aec.media.streams import Block, StreamReader
from aec.offline.align.band_levels import Bands
from aec.offline.cleaning import Step
from aec.offline.echo_levels import EchoLevels

FRAME_S = 0.17  # Long against the high-pass's ringing.
BASS_CUTOFFS = 8  # From this many times its cutoff frequency up, the high-pass takes nothing.
STEADY_S = 2.0  # The steady bass is the mean over about this long.
# The canceller's output fades into the microphone's treble here, where resampling still passes all of it.
CROSSOVER_HZ = (21000, 21800)
ECHO_MARGIN_RATIO = 4.0  # This many times the echo's expected power is taken from the treble.
TINY = 1e-30


class OuterBands:
    def __init__(self, rate: int, engine_rate: int, cutoff_hz: float, echo: EchoLevels) -> None:
        self._size, self._echo = frame_size(FRAME_S, rate), echo
        self._hop_s, self._bands = self._size / 2 / rate, Bands(self._size, rate)
        frequencies = np.fft.rfftfreq(self._size, 1 / rate)
        response = _highpass_response(frequencies, cutoff_hz, engine_rate)
        self._bass = slice(np.searchsorted(frequencies, BASS_CUTOFFS * cutoff_hz))
        self._passed = np.abs(response[self._bass]).astype(np.float32)
        self._frames, self._level = 0.0, np.zeros(1, np.float32)
        self._unshift = np.exp(-1j * np.angle(response)).astype(np.complex64)
        self._treble = None if rate == engine_rate else np.interp(frequencies, CROSSOVER_HZ, (0, 1)).astype(np.float32)

    def restored(self, steps: Iterable[Step], channels: int) -> Iterator[Step]:
        waiting: deque[Step] = deque()  # A frame reaches into the next step.

        def pairs() -> Iterator[Block]:
            for step in steps:
                waiting.append(step)
                yield np.hstack([step.mic, step.out])

        reader, start = StreamReader(self._restored(pairs(), channels), channels), 0
        reader.read(0, 1)
        while waiting:
            count = len(waiting[0].mic)
            out, start = reader.read(start, count + 1)[:count], start + count  # One more, to fetch the next step.
            yield waiting.popleft()._replace(out=out)

    def _restored(self, pairs: Iterable[Block], channels: int) -> Iterator[Block]:
        """Each block has the microphone's channels, and then the cleaned ones."""
        synthesizer, done = Synthesizer(self._size), 0
        for spectra in analysed(pairs, self._size, 2 * channels):
            mic, out = spectra[:channels], spectra[channels:] * self._unshift
            out[..., self._bass] += self._bass_of(mic[..., self._bass], out[..., self._bass])
            if self._treble is not None:
                out += self._treble * (self._treble_gains(mic, done) * mic - out)
            done += spectra.shape[1]
            yield synthesizer.push(out)

    def _bass_of(self, mic: Spectra, out: Spectra) -> Spectra:
        """The bass to give back. The canceller got the bass faintly, and the share that it left of that is no echo.

        What it left may be only comfort noise, which stands for the room's steady bass. So more than that comes back
        only as far as a frame's bass still has the microphone's waveform.
        """
        passed = self._passed * mic
        heard, before, after = (_with_neighbours(power_of(one)) + TINY for one in (mic, passed, out))
        changed, whole = (power_of(one).sum(axis=-1, keepdims=True) + TINY for one in (out - passed, passed))
        unchanged = np.maximum(1 - changed / whole, 0)
        most = unchanged + (1 - unchanged) * np.minimum(self._steady(heard) / heard, 1)
        return (1 - self._passed) * np.sqrt(np.minimum(after / before, most)) * mic

    def _steady(self, powers: Block) -> Block:
        """The running mean in decibels, which a short sound hardly moves."""
        levels = np.log(powers)
        for frame in range(levels.shape[1]):
            self._frames = min(self._frames + 1, STEADY_S / self._hop_s)
            levels[:, frame] = self._level = self._level + (levels[:, frame] - self._level) / self._frames
        return np.exp(levels)

    def _treble_gains(self, mic: Spectra, first: int) -> Block:
        powers = self._bands.powers(power_of(mic)) + TINY
        times_s, bands = (first + np.arange(mic.shape[1])) * self._hop_s, powers.shape[-1]
        echo = np.array([self._echo.expected(at_s - self._hop_s, at_s + self._hop_s)[:bands] for at_s in times_s])
        kept = np.clip(np.maximum(powers - ECHO_MARGIN_RATIO * echo, self._echo.floors[:bands]) / powers, 0, 1)
        widths = np.diff([0, *self._bands.first_bins[1:], mic.shape[-1]])
        return np.repeat(np.sqrt(kept), widths, axis=-1).astype(np.float32)


def _highpass_response(frequencies: np.ndarray, cutoff_hz: float, rate: int) -> np.ndarray:
    """The frequency response of `aec.dsp.common.highpass`."""
    if not cutoff_hz:
        return np.ones(len(frequencies))
    s = 1j * np.tan(np.pi * np.clip(frequencies / rate, 1e-9, 0.499)) / np.tan(np.pi * cutoff_hz / rate)
    return s**2 / (s**2 + np.sqrt(2) * s + 1)


def _with_neighbours(powers: Block) -> Block:
    padded = np.pad(powers, ((0, 0), (0, 0), (1, 1)))
    return padded[..., :-2] + padded[..., 1:-1] + padded[..., 2:]

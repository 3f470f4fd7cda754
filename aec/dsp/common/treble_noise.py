"""Endless noise in each band of the treble, for comfort noise.

It is pieced together from a short loop, which keeps the C library and the npm package small. Each piece starts at a
random place in the loop, and fades into the next at constant power. So the noise has no period, and stays in its band.
"""

import math
from functools import cache

import numpy as np

from aec.native import Samples, State, kernel, shared

LOOP_SAMPLES = 2048
FADE_SAMPLES = 256  # A piece fades in for this long, and then out for as long.
_ROW = LOOP_SAMPLES + 2 * FADE_SAMPLES  # The loop, and its start again, so that a piece may start anywhere in it.
_FADES = shared(np.sin(np.pi * (np.arange(2 * FADE_SAMPLES) + 0.5) / (2 * FADE_SAMPLES)))


@cache
def _table(edges_hz: tuple[int, ...], rate: int) -> Samples:
    """For each band, a loop of its part of a white noise of unit power: [band, _ROW]."""
    band = np.searchsorted(edges_hz, np.fft.rfftfreq(LOOP_SAMPLES, 1 / rate), "right") - 1
    white = np.exp(2j * np.pi * np.random.default_rng(0).random(len(band))) * math.sqrt(LOOP_SAMPLES)
    return shared([np.resize(np.fft.irfft(white * (band == each)), _ROW) for each in range(len(edges_hz))])


class TrebleNoise(State):
    table: Samples
    fades: Samples
    rows: Samples  # The result: a row for each band.
    stride: int

    def __init__(self, edges_hz: tuple[int, ...], rate: int, chunk: int) -> None:
        """`edges_hz` are where the bands start."""
        self.table, self.fades = _table(edges_hz, rate), _FADES
        self.rows, self.stride = np.zeros(len(edges_hz) * chunk, np.float32), chunk


@kernel
def make_noise(noise: TrebleNoise, time: int, count: int) -> None:
    """Fill the rows with `count` samples from this time of the call on. They depend on nothing but the time."""
    done = 0
    while done < count:
        piece, phase = divmod(time + done, FADE_SAMPLES)
        size = min(count - done, FADE_SAMPLES - phase)
        rise, fall = noise.fades[phase:], noise.fades[FADE_SAMPLES + phase :]
        for band in range(noise.rows.size // noise.stride):
            table, row = noise.table[band * _ROW + phase :], noise.rows[band * noise.stride + done :]
            new, old = table[_place(piece) :], table[_place(piece - 1) + FADE_SAMPLES :]
            for n in range(size):
                row[n] = rise[n] * new[n] + fall[n] * old[n]
        done += size


@kernel
def _place(piece: int) -> int:
    """Where a piece starts in the loop: a hash of its number."""
    bits = piece & 0xFFFFFFFF
    for _ in range(3):
        bits = ((bits ^ (bits >> 16)) * 1103515245 + 12345) & 0xFFFFFFFF
    return (bits >> 8) % LOOP_SAMPLES

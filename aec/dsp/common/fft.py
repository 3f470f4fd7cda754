"""A real FFT for kernels, which may not call into NumPy or SciPy.

A spectrum of a signal of `size` samples is `size` floats: the real parts of bins 0 to size/2 - 1,
then their imaginary parts. The Nyquist bin travels apart, and most stages drop it.
"""

from functools import cache

import numpy as np

from aec.dsp.common.vectors import copy
from aec.native import Samples, State, kernel, shared
from aec.native.lanes import LANES, Lanes, evens, interleavers, load, odds, reverse, store

_low_1, _high_1 = interleavers(1)
_low_2, _high_2 = interleavers(2)
_low_4, _high_4 = interleavers(4)
_low_8, _high_8 = interleavers(8)


@cache
def _tables(bins: int) -> tuple[Samples, Samples]:
    index = np.arange(bins // 2)
    passes = [np.exp(-2j * np.pi * (index >> step << step) / bins) for step in range(bins.bit_length() - 1)]
    untangle = -0.5j * np.exp(-1j * np.pi * np.arange(bins) / bins)
    return shared([(turn.real, turn.imag) for turn in passes]), shared((untangle.real, untangle.imag))


@cache
def hann(size: int) -> Samples:
    return shared(np.hanning(size + 2)[1:-1])


class Fft(State):
    """Tables and scratch space for one size: a power of two, 64 or more."""

    size: int
    bins: int
    twiddles: Samples
    untangle: Samples
    ping: Samples  # Real parts, a spare vector, imaginary parts, a spare vector.
    pong: Samples

    def __init__(self, size: int) -> None:
        self.size, self.bins = size, size // 2
        self.twiddles, self.untangle = _tables(self.bins)
        self.ping = self.pong = np.zeros(size + 2 * LANES, np.float32)


@kernel
def forward(fft: Fft, signal: Samples, spectrum: Samples) -> float:
    """Transform `size` samples, and return the Nyquist bin. `spectrum` may be `signal`."""
    bins, imag = fft.bins, fft.bins + LANES
    for k in range(0, bins, LANES):
        a, b = load(signal, 2 * k), load(signal, 2 * k + LANES)
        store(fft.ping, k, evens(a, b))
        store(fft.ping, imag + k, odds(a, b))
    z = _transform(fft, fft.ping, fft.pong)
    z[bins], z[imag + bins] = z[0], z[imag]
    _untangle(fft, z, spectrum, spectrum[bins:], 1.0)
    return z[0] - z[imag] + 0.0


@kernel
def inverse(fft: Fft, spectrum: Samples, nyquist: float, signal: Samples) -> None:
    """Undo `forward`. `signal` may be `spectrum`."""
    bins, imag = fft.bins, fft.bins + LANES
    copy(spectrum[:bins], fft.pong)
    copy(spectrum[bins : 2 * bins], fft.pong[imag:])
    fft.pong[bins], fft.pong[imag], fft.pong[imag + bins] = nyquist, 0.0, 0.0
    _untangle(fft, fft.pong, fft.ping[imag:], fft.ping, -1.0)  # Swapping the parts runs the FFT backward.
    z = _transform(fft, fft.ping, fft.pong)
    for k in range(0, bins, LANES):
        even, odd = load(z, imag + k) * (1 / bins), load(z, k) * (1 / bins)
        store(signal, 2 * k, _low_1(even, odd))
        store(signal, 2 * k + LANES, _high_1(even, odd))


@kernel
def power(spectrum: Samples, bins: int, k: int) -> Lanes:
    """The squared magnitudes of the vector of bins that starts at `k`."""
    real, imag = load(spectrum, k), load(spectrum, bins + k)
    return real * real + imag * imag


@kernel
def cross(a: Samples, b: Samples, bins: int, k: int) -> tuple[Lanes, Lanes]:
    """The real and imaginary parts of a * conj(b), for the vector of bins that starts at `k`."""
    ar, ai, br, bi = load(a, k), load(a, bins + k), load(b, k), load(b, bins + k)
    return ar * br + ai * bi, ai * br - ar * bi


@kernel
def _untangle(fft: Fft, z: Samples, real: Samples, imag: Samples, direction: float) -> None:
    """Convert between the spectrum of a real signal and that of its even + j odd samples."""
    bins = fft.bins
    zi = z[bins + LANES :]
    for k in range(0, bins, LANES):
        mirror = bins - k - LANES + 1
        ar, ai, br, bi = load(z, k), load(zi, k), reverse(load(z, mirror)), reverse(load(zi, mirror))
        tr, ti = load(fft.untangle, k), direction * load(fft.untangle, bins + k)
        store(real, k, 0.5 * (ar + br) + tr * (ar - br) - ti * (ai + bi))
        store(imag, k, 0.5 * (ai - bi) + tr * (ai + bi) + ti * (ar - br))


@kernel
def _transform(fft: Fft, source: Samples, target: Samples) -> Samples:
    """Stockham's radix-2 complex FFT. Returns whichever of the two buffers holds the result."""
    half, imag = fft.bins // 2, fft.bins + LANES
    twiddles, run = fft.twiddles, 1
    while run <= half:
        for i in range(0, half, LANES):
            ar, ai = load(source, i), load(source, imag + i)
            br, bi = load(source, half + i), load(source, imag + half + i)
            turn = i & -run if run > LANES else i  # A long run shares one factor, so reread one cache line.
            tr, ti, dr, di = load(twiddles, turn), load(twiddles, half + turn), ar - br, ai - bi
            _scatter(target, i, run, ar + br, dr * tr - di * ti)
            _scatter(target[imag:], i, run, ai + bi, dr * ti + di * tr)
        source, target, twiddles, run = target, source, twiddles[2 * half :], 2 * run
    return source


@kernel
def _scatter(target: Samples, i: int, run: int, sums: Lanes, differences: Lanes) -> None:
    """Lay out a butterfly's results in turns, `run` of each."""
    at, gap = 2 * i, LANES
    if run >= LANES:
        at, gap = i + (i & -run), run
    elif run == 1:
        sums, differences = _low_1(sums, differences), _high_1(sums, differences)
    elif run == 2:
        sums, differences = _low_2(sums, differences), _high_2(sums, differences)
    elif run == 4:
        sums, differences = _low_4(sums, differences), _high_4(sums, differences)
    else:
        sums, differences = _low_8(sums, differences), _high_8(sums, differences)
    store(target, at, sums)
    store(target, at + gap, differences)

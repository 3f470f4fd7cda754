"""A real FFT for kernels, which may not call into NumPy or SciPy.

A spectrum of a signal of `size` samples is `size` floats: the real parts of bins 0 to size/2 - 1,
then their imaginary parts. The Nyquist bin travels apart, and most stages drop it.
"""

from functools import cache

import numpy as np

from aec.native import Samples, State, inlined, kernel, registers, shared
from aec.native.lanes import LANES, Lanes, evens, first_in_turns, load, odds, reverse, second_in_turns, store
from aec.native.registers import Four, Register, interleavers

USUAL_BINS = 256
Complex = tuple[Register, Register]

_low_1, _high_1 = interleavers(1, group=4)
_low_2, _high_2 = interleavers(2, group=4)
_low_4, _high_4 = interleavers(4)


@cache
def _tables(bins: int) -> tuple[Samples, Samples]:
    """The twiddle factors as [pass, output 1 to 3, part, butterfly], and those that untangle bins 1 to bins / 2."""
    index, runs = np.arange(bins // 4), 4 ** np.arange(bins.bit_length() // 2)
    turns = [np.exp(-2j * np.pi * output * (index & -run) / bins) for run in runs for output in (1, 2, 3)]
    untangle = -1j * np.exp(-1j * np.pi * np.arange(1, bins // 2 + 1) / bins)
    return shared([(turn.real, turn.imag) for turn in turns]), shared((untangle.real, untangle.imag))


@cache
def hann(size: int) -> Samples:
    return shared(np.hanning(size + 2)[1:-1])


class Fft(State):
    """Tables and scratch space for one size: a power of two, 128 or more."""

    size: int
    bins: int
    twiddles: Samples
    untangle: Samples
    ping: Samples  # Real parts, then imaginary parts a vector further on, so that they use other cache sets.
    pong: Samples

    def __init__(self, size: int) -> None:
        self.size, self.bins = size, size // 2
        self.twiddles, self.untangle = _tables(self.bins)
        self.ping = self.pong = np.zeros(size + LANES, np.float32)


@kernel
def forward(fft: Fft, signal: Samples, spectrum: Samples) -> float:
    """Transform `size` samples, and return the Nyquist bin. `spectrum` may be `signal`."""
    bins, imag = fft.bins, fft.bins + LANES
    for k in range(0, bins, LANES):
        a, b = load(signal, 2 * k), load(signal, 2 * k + LANES)
        store(fft.ping, k, evens(a, b))
        store(fft.ping, imag + k, odds(a, b))
    z = _transform(fft)
    _untangle(fft, z, z[imag:], spectrum, spectrum[bins:], 1.0, 0.5)
    spectrum[0], spectrum[bins] = z[0] + z[imag], 0.0
    return z[0] - z[imag] + 0.0


@kernel
def inverse(fft: Fft, spectrum: Samples, nyquist: float, signal: Samples) -> None:
    """Undo `forward`. `signal` may be `spectrum`."""
    bins, imag, z, scale = fft.bins, fft.bins + LANES, fft.ping, 1 / fft.size
    _untangle(fft, spectrum, spectrum[bins:], z[imag:], z, -1.0, scale)  # Swapping the parts runs the FFT backward.
    z[imag], z[0] = scale * (spectrum[0] + nyquist), scale * (spectrum[0] - nyquist)
    z = _transform(fft)
    for k in range(0, bins, LANES):
        even, odd = load(z, imag + k), load(z, k)
        store(signal, 2 * k, first_in_turns(even, odd))
        store(signal, 2 * k + LANES, second_in_turns(even, odd))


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


@inlined
def _untangle(fft: Fft, zr: Samples, zi: Samples, real: Samples, imag: Samples, sign: float, scale: float) -> None:
    """Convert between the spectrum of a real signal and that of its even + j odd samples, but for bin 0."""
    bins = fft.bins
    for at in range(0, bins // 2, LANES):
        k, mirror = at + 1, bins - LANES - at
        ar, ai, br, bi = load(zr, k), load(zi, k), reverse(load(zr, mirror)), reverse(load(zi, mirror))
        turn = load(fft.untangle, at), sign * load(fft.untangle, bins // 2 + at)
        odd_real, odd_imag = _times((scale * (ar - br), scale * (ai + bi)), turn)
        even_real, even_imag = scale * (ar + br), scale * (ai - bi)
        store(real, k, even_real + odd_real)
        store(imag, k, odd_imag + even_imag)
        store(real, mirror, reverse(even_real - odd_real))
        store(imag, mirror, reverse(odd_imag - even_imag))


@kernel
def _transform(fft: Fft) -> Samples:
    """Most transforms have USUAL_BINS. With that size as a constant, the compiler saves a quarter of the time."""
    return _passes(fft, USUAL_BINS) if fft.bins == USUAL_BINS else _passes(fft, fft.bins)


@inlined
def _passes(fft: Fft, bins: int) -> Samples:
    """Stockham's radix-4 complex FFT of `ping`. Returns whichever of the two buffers holds the result.

    A pass writes its four results in turns, `run` of each. Runs shorter than a vector take shuffles.
    """
    source, target, run, step = fft.ping, fft.pong, LANES, 6 * bins // 4
    _pass(bins, source, target, fft.twiddles, 1, True)
    _pass(bins, target, source, fft.twiddles[step:], 4, True)
    twiddles = fft.twiddles[2 * step :]
    while 4 * run < bins:
        _pass(bins, source, target, twiddles, max(run, LANES), True)  # So that the compiler drops the shuffles.
        source, target, twiddles, run = target, source, twiddles[step:], 4 * run
    if 4 * run == bins:
        _pass(bins, source, source, twiddles, max(run, LANES), False)
    else:
        _halves_pass(source, run)
        _halves_pass(source[bins + LANES :], run)
    return source


@inlined
def _pass(bins: int, source: Samples, target: Samples, twiddles: Samples, run: int, turned: bool) -> None:
    """The last pass is not `turned`: its factors are all 1, and each result goes where an input came from."""
    quarter, imag = bins // 4, bins + LANES
    for i in range(0, quarter, registers.width()):
        x, turns = source[i:], twiddles[i if run < LANES else i & -run :]  # A long run rereads one cache line.
        a, b, c, d = _butterfly(
            _get(x, 0, imag), _get(x, quarter, imag), _get(x, 2 * quarter, imag), _get(x, 3 * quarter, imag)
        )
        if turned:
            b = _times(b, _get(turns, 0, quarter))
            c = _times(c, _get(turns, 2 * quarter, quarter))
            d = _times(d, _get(turns, 4 * quarter, quarter))
        _scatter(target, i, run, (a[0], b[0], c[0], d[0]))
        _scatter(target[imag:], i, run, (a[1], b[1], c[1], d[1]))


@inlined
def _halves_pass(parts: Samples, half: int) -> None:
    """A last pass of radix 2, for a size that is no power of 4."""
    for i in range(0, half, LANES):
        a, b = load(parts, i), load(parts, half + i)
        store(parts, i, a + b)
        store(parts, half + i, a - b)


@inlined
def _butterfly(a: Complex, b: Complex, c: Complex, d: Complex) -> tuple[Complex, Complex, Complex, Complex]:
    """The DFT of four points."""
    sr, si, dr, di = a[0] + c[0], a[1] + c[1], a[0] - c[0], a[1] - c[1]
    tr, ti, er, ei = b[0] + d[0], b[1] + d[1], b[0] - d[0], b[1] - d[1]
    return (sr + tr, si + ti), (dr + ei, di - er), (sr - tr, si - ti), (dr - ei, di + er)


@inlined
def _scatter(target: Samples, i: int, run: int, results: Four) -> None:
    """Lay out a butterfly's results in turns, `run` of each."""
    (a, b, c, d), at, gap = results, i + 3 * (i & -run), run
    if run == 1:
        a, b, c, d = _low_1(a, b), _high_1(a, b), _low_1(c, d), _high_1(c, d)
        a, b, c, d = _low_2(a, c), _high_2(a, c), _low_2(b, d), _high_2(b, d)
    if run < LANES:
        a, b, c, d = _low_4(a, c), _high_4(a, c), _low_4(b, d), _high_4(b, d)
        a, b, c, d = _low_4(a, c), _high_4(a, c), _low_4(b, d), _high_4(b, d)
        at, gap = 4 * i, registers.width()
    for turn, value in ((0, a), (1, b), (2, c), (3, d)):
        registers.store(target, at + turn * gap, value)


@inlined
def _times(a: Complex, b: Complex) -> Complex:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@inlined
def _get(parts: Samples, at: int, to_imag: int) -> Complex:
    return registers.load(parts, at), registers.load(parts, at + to_imag)

"""Tells which of two signals went through a room to become the other, where their delay cannot.

A room rings on after the direct sound. So the correlation of the microphone with the reference has its tail at longer
delays if the microphone is the echo, and at shorter ones if the reference is. An exact copy has the same on both sides.
The spectra are flattened only in wide bands, since flattening each bin would mirror the tail.
"""

import math

import numpy as np

from aec.dsp.common.fft import Fft, cross, forward, hann, inverse, power
from aec.dsp.common.ring import Ring, since
from aec.dsp.common.vectors import TINY, energy, fill, multiply
from aec.native import Samples, State, kernel
from aec.native.lanes import LANES, load, splat, store, total

FRAME_BLOCKS = 8  # A frame is about 130 ms long, and frames overlap by half.
BAND_BINS = 2 * LANES  # About 250 Hz.
TOP_HZ = 4000
MEMORY_S = 2.0
# The tail starts after the peak's own width, and ends before a voice that is played in its own room returns.
TAIL_S = (0.003, 0.018)


class Ringing(State):
    tail_db: float  # The correlation's energy after the peak, against that before it.
    seconds: float  # How much sound `tail_db` rests on.
    rate: int
    block: int
    bins: int  # The number of bins under TOP_HZ.
    fft: Fft
    window: Samples
    mic: Samples
    ref: Samples
    sums: Samples

    def __init__(self, rate: int, block: int) -> None:
        size = FRAME_BLOCKS * block
        self.rate, self.block, self.fft, self.window = rate, block, Fft(size), hann(size)
        self.bins = min(TOP_HZ * size // rate, size // 2) // BAND_BINS * BAND_BINS
        self.mic = self.ref = self.sums = np.zeros(size, np.float32)


@kernel
def forget(ringing: Ringing) -> None:
    fill(ringing.sums, 0.0)
    ringing.tail_db = ringing.seconds = 0.0


@kernel
def measure(ringing: Ringing, mic: Ring, mic_end: int, ref: Ring, ref_end: int) -> None:
    """Take in a frame of each, with ends that put the correlation's peak at zero."""
    size, bins, hop_s = ringing.fft.size, ringing.fft.bins, ringing.fft.size / 2 / ringing.rate
    _flatten(ringing, mic, mic_end, ringing.mic)
    _flatten(ringing, ref, ref_end, ringing.ref)
    for k in range(0, ringing.bins, LANES):
        real, imag = cross(ringing.mic, ringing.ref, bins, k)
        store(ringing.sums, k, (1 - hop_s / MEMORY_S) * load(ringing.sums, k) + real)
        store(ringing.sums, bins + k, (1 - hop_s / MEMORY_S) * load(ringing.sums, bins + k) + imag)
    inverse(ringing.fft, ringing.sums, 0.0, ringing.mic)
    first, end = int(TAIL_S[0] * ringing.rate), int(TAIL_S[1] * ringing.rate)
    after, before = energy(ringing.mic[first:end]), energy(ringing.mic[size - end + 1 : size - first + 1])
    ringing.tail_db, ringing.seconds = 10 * math.log10((after + TINY) / (before + TINY)), ringing.seconds + hop_s


@kernel
def _flatten(ringing: Ringing, signal: Ring, end: int, spectrum: Samples) -> None:
    size, bins, block = ringing.fft.size, ringing.fft.bins, ringing.block
    for start in range(0, size, block):
        multiply(ringing.window[start : start + block], since(signal, 0, end - size + start), spectrum[start:])
    forward(ringing.fft, spectrum, spectrum)
    floor = 1e-3 * energy(spectrum) * BAND_BINS / ringing.bins + TINY
    for band in range(0, ringing.bins, BAND_BINS):
        powers = splat(0)
        for k in range(band, band + BAND_BINS, LANES):
            powers += power(spectrum, bins, k)
        gain = 1 / math.sqrt(total(powers) + floor)
        for k in range(band, band + BAND_BINS, LANES):
            store(spectrum, k, gain * load(spectrum, k))
            store(spectrum, bins + k, gain * load(spectrum, bins + k))

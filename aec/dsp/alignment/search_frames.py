"""One signal as the delay search sees it: frames at about 4 kHz, each as its phases and its onsets.

Whitening keeps only phases, so no level and no loud tone can win. An onset is a bin's rise over its own recent
peak. The pattern of onsets across frequency survives distortion and a long reverberation, where no waveform does.
"""

import numpy as np

from aec.dsp.common.fft import Fft, forward, hann, power
from aec.dsp.common.resampling import hann_window, windowed_sinc
from aec.dsp.common.ring import Ring, since
from aec.dsp.common.vectors import TINY, copy, dot, multiply
from aec.native import Samples, State, kernel
from aec.native.lanes import LANES, float_bits, load, maximum, minimum, sqrt, store, total, whole_vectors

SEARCH_RATE = 4000  # Small loudspeakers put most of their sound under 2 kHz.
CUTOFF = 0.9  # Of that rate's Nyquist frequency.
FRAME = 256
HOP = 64
BINS = FRAME // 2
WHITENING_FLOOR = 0.01  # Bins weaker than this share of the frame's mean power are not lifted to full size.
PEAK_DECAY = 0.7  # A bin's recent peak power falls by this factor at each hop.
MOST_RISE_OCTAVES = 4.0  # Rises of power are limited to this, so that no one bin outweighs the rest.


class SearchFrames(State):
    """The last `slots` frames."""

    factor: int  # The decimation factor, down to SEARCH_RATE.
    lowpass: Samples
    window: Samples
    fft: Fft
    frame: Samples
    recent_peaks: Samples  # Each bin's recent peak power, up to the last frame.
    earlier_peaks: Samples  # The same, up to the frame before that, which overlaps the newest by only a half.
    spectra: Samples  # [slot, FRAME], whitened.
    onsets: Samples  # [slot, BINS]
    weights: Samples  # [slot]: louder frames count for more, so that speech soon outweighs the hiss before it.

    def __init__(self, rate: int, slots: int) -> None:
        self.factor = round(rate / SEARCH_RATE)
        size = whole_vectors(8 * self.factor)
        distance = np.arange(size) - (size - 1) / 2
        lowpass = windowed_sinc(distance, (size + 1) / 2, CUTOFF / self.factor, hann_window) / CUTOFF
        self.lowpass = lowpass.astype(np.float32)
        self.fft, self.window, self.frame = Fft(FRAME), hann(FRAME), np.zeros(FRAME, np.float32)
        self.recent_peaks = self.earlier_peaks = np.zeros(BINS, np.float32)
        self.spectra, self.onsets = np.zeros(slots * FRAME, np.float32), np.zeros(slots * BINS, np.float32)
        self.weights = np.zeros(slots, np.float32)


@kernel
def take_hop(frames: SearchFrames, signal: Ring, channels: int, end: int) -> None:
    """Slide one hop into the frame. Channels are mixed unequally, so that opposite ones do not cancel."""
    copy(frames.frame[HOP:], frames.frame)
    for n in range(HOP):
        start = end - (HOP - 1 - n) * frames.factor - frames.lowpass.size
        sample = 0.0
        for channel in range(channels):
            sample = 0.7 * sample + dot(frames.lowpass, since(signal, channel, start))
        frames.frame[FRAME - HOP + n] = sample


@kernel
def analyse(frames: SearchFrames, slot: int) -> None:
    """Keep the frame in this slot."""
    spectrum = frames.spectra[slot * FRAME :][:FRAME]
    multiply(frames.window, frames.frame, spectrum)
    forward(frames.fft, spectrum, spectrum)
    level = dot(spectrum, spectrum) / BINS
    floor = WHITENING_FLOOR * level + TINY
    for k in range(0, BINS, LANES):
        powers, recent = power(spectrum, BINS, k), load(frames.recent_peaks, k)
        octaves = float_bits((powers + floor / 10) / (load(frames.earlier_peaks, k) + floor / 10)) * 2.0**-23 - 127
        rises = minimum(maximum(octaves, 0), MOST_RISE_OCTAVES)
        store(frames.onsets, slot * BINS + k, rises - total(rises) / LANES)  # Less the mean, as all words rise alike.
        store(frames.earlier_peaks, k, recent)
        store(frames.recent_peaks, k, maximum(PEAK_DECAY * recent, powers))
        gain = 1 / sqrt(powers + floor)
        store(spectrum, k, gain * load(spectrum, k))
        store(spectrum, BINS + k, gain * load(spectrum, BINS + k))
    frames.weights[slot] = level**0.25 if dot(spectrum, spectrum) > 1 else 0.0

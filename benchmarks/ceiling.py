"""The best that a canceller which keeps the room's noise could give on a real recording: that noise, with no echo."""

import numpy as np
from scipy import signal

FRAME_S = 0.032
QUIET_SHARE = 0.2  # The far end pauses for at least this share of a clip.


def room_noise(mic: np.ndarray, rate: int) -> np.ndarray:
    """Steady noise as long as `mic`, with the mean spectrum of its quietest frames. Digital silence does not count."""
    hz, _, densities = signal.spectrogram(mic, rate, "hann", round(FRAME_S * rate), detrend=False)
    sounding = densities[:, densities.any(axis=0)]
    levels = np.log(sounding + 1e-30).mean(axis=0)  # In decibels, so that rumble alone does not choose the frames.
    density = sounding[:, levels <= np.quantile(levels, QUIET_SHARE)].mean(axis=1)
    white = np.fft.rfft(np.random.default_rng(0).normal(size=len(mic)))
    shape = np.sqrt(np.interp(np.fft.rfftfreq(len(mic), 1 / rate), hz, density) * rate / 2)
    return np.fft.irfft(white * shape, len(mic)).astype(np.float32)

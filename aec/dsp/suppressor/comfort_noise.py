"""Refills suppressed bands up to the room's own noise, so that the background does not pump."""

import numpy as np

from aec.dsp.suppressor.features import SETTLING_FRAMES, Features
from aec.dsp.suppressor.frames import BANDS, BINS, CENTRES_HZ, SIZE, Frames, spread
from aec.native import Samples, State, kernel, shared
from aec.native.lanes import LANES, load, maximum, minimum, sqrt, store

LEVEL = 0.3  # The background dips by about 4 dB. A floor read during echo errs high, and added noise is worse.
# A running minimum lies under the mean, and more so in a narrow band, whose power varies more.
_MINIMUM_BIAS = shared(LEVEL * (1 + 1.8 * np.sqrt(62.5 / np.gradient(CENTRES_HZ))))
_NOISE = shared(np.random.default_rng(0).normal(size=16384 + SIZE) / np.sqrt(2))
OPENING_FRAMES = 200  # A stream may open in the middle of a word. Until a pause is likely, its floor is echo.
RISE = 1.002  # A frame, while a band is suppressed: there, what seems a higher floor is likely echo.


class ComfortNoise(State):
    floor: Samples
    bias: Samples
    noise: Samples
    amplitudes: Samples
    bins: Samples
    loudness: float
    seed: int

    def __init__(self, frames: Frames) -> None:
        self.floor = self.amplitudes = np.zeros(BANDS, np.float32)
        self.bins = np.zeros(BINS, np.float32)
        self.bias, self.noise = _MINIMUM_BIAS, _NOISE
        # Unrelated frames add in power, and fill all of their SIZE samples, which a window does not.
        overlap = np.sum(frames.synthesis**2) / frames.hop
        self.loudness = float(SIZE / np.sum(frames.analysis**2) / overlap)


@kernel
def follow_floor(comfort: ComfortNoise, features: Features, gains: Samples, echo_possible: bool) -> None:
    may_leap = features.frames > (OPENING_FRAMES if echo_possible else SETTLING_FRAMES)
    for band in range(0, BANDS, LANES):
        seen, gain = load(features.noise, band) * load(comfort.bias, band), load(gains, band)
        allowed = maximum(
            load(comfort.floor, band) * RISE, seen * gain * gain * gain * gain * (1.0 if may_leap else 0.0)
        )
        store(comfort.floor, band, minimum(seen, allowed))


@kernel
def add_noise(comfort: ComfortNoise, frames: Frames, residual_power: Samples, gains: Samples, to: Samples) -> None:
    for band in range(0, BANDS, LANES):
        floor, passed = load(comfort.floor, band), load(gains, band) * load(gains, band)
        missing = minimum(floor - passed * load(residual_power, band), floor * (1 - passed))
        store(comfort.amplitudes, band, sqrt(comfort.loudness * maximum(missing, 0)))
    spread(frames, comfort.amplitudes, comfort.bins)
    comfort.seed = (comfort.seed * 1103515245 + 12345) & 0x7FFFFFFF
    noise = comfort.noise[comfort.seed >> 17 :]
    for k in range(0, SIZE, LANES):
        store(to, k, load(to, k) + load(comfort.bins, k % BINS) * load(noise, k))

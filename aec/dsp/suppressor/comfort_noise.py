"""Refills suppressed bands up to the room's own noise, so that the background does not pump.

That noise is the mean power of the moments in which the network hears neither echo nor a voice. A long
reverberation can pass for such a moment, so the noise is also held under its minimum since the room was last steady.
It is never much more than the microphone holds at that moment, so a gap that the device's own gate makes stays empty.
"""

import numpy as np

from aec.dsp.common.band_split import TREBLE_BANDS
from aec.dsp.common.vectors import TINY, fill
from aec.dsp.suppressor.activations import sigmoid
from aec.dsp.suppressor.features import SETTLING_FRAMES, Features, ratio
from aec.dsp.suppressor.frames import BANDS, BINS, CENTRES_HZ, FRAME_S, LOW_BANDS, MAX_RATE, SIZE, Frames, spread
from aec.dsp.suppressor.gains import Gains
from aec.dsp.suppressor.network import BACKGROUND
from aec.native import Samples, State, kernel, shared
from aec.native.lanes import LANES, float_bits, load, maximum, minimum, splat, sqrt, store, total

FLOOR_POWER_SHARE = 0.9  # The noise has this share of the floor's power, which always includes a little faint echo.
MEMORY_FRAMES = 1.0 / FRAME_S  # The mean remembers this many frames of background.
FIRST_FRAMES = 1.0  # The mean starts from this many frames of silence, so that one doubtful frame cannot set it.
OPENING_FRAMES = 30  # A stream may open in the middle of a word, which is as steady as noise until it ends.
# A frame counts for no more than this many times the steady noise: a click is no background.
MOST_OVER_NOISE_RATIO = 5.0
# The noise may rise only after the bands' mean level has stayed within STEADY_DB for STEADY_FRAMES, and within
# NEAR_MINIMUM_DB of their minima.
STEADY_DB, STEADY_FRAMES, NEAR_MINIMUM_DB = 1.0, 25, 6.0
# Steady noise is at most this far above its running minimum: further in a narrow band, whose power varies more.
_WIDTHS_HZ = np.concatenate([np.gradient(CENTRES_HZ), [2400] * TREBLE_BANDS])
_OVER_MINIMUM = shared(1.3 + 5.5 * np.sqrt(62.5 / _WIDTHS_HZ))
# A device's converter passes ever less from the last band's centre up, and so must the noise.
_ROLL_OFF = shared(np.interp(np.arange(BINS) * MAX_RATE / SIZE, [CENTRES_HZ[-1], 7900], [1, 0]))
_NOISE = shared(np.random.default_rng(0).normal(size=16384 + SIZE) / np.sqrt(2))


class ComfortNoise(State):
    mean: Samples
    evidence: Samples  # How many frames `mean` rests on.
    floor: Samples  # The room's noise: `mean`, unless the room has since become quieter.
    ceiling: Samples  # The most that the noise can be, by its least power since it was last steady.
    steady_level: float  # The mean of the bands' levels when they last moved.
    steady_frames: int  # The frames since then.
    over_minimum: Samples
    roll_off: Samples
    noise: Samples
    loudness: Samples  # For each band, the factor from its power to the squared amplitude of its noise.
    amplitudes: Samples
    bins: Samples
    seed: int

    def __init__(self, frames: Frames, call_rate: int) -> None:
        self.mean = self.floor = self.amplitudes = np.zeros(BANDS, np.float32)
        self.evidence, self.bins = np.full(BANDS, FIRST_FRAMES, np.float32), np.zeros(BINS, np.float32)
        self.ceiling = np.full(BANDS, 1 / TINY, np.float32)
        self.over_minimum, self.roll_off, self.noise = _OVER_MINIMUM, _ROLL_OFF, _NOISE
        # Unrelated frames add in power, and fill all of their SIZE samples, which a window does not.
        overlap = np.sum(frames.synthesis**2) / frames.hop
        self.loudness = (
            FLOOR_POWER_SHARE
            * np.repeat([SIZE / overlap, call_rate / MAX_RATE], [LOW_BANDS, TREBLE_BANDS])
            / np.sum(frames.analysis**2)
        )


@kernel
def follow_floor(
    comfort: ComfortNoise, features: Features, outputs: Samples, echo_possible: bool, voice: float
) -> None:
    if features.open_frames <= SETTLING_FRAMES or (echo_possible and features.frames <= OPENING_FRAMES):
        fill(comfort.floor, 0.0)
        return
    if _is_steady(comfort, features):
        fill(comfort.ceiling, 1 / TINY)
    for band in range(0, BANDS, LANES):
        weight = maximum(2 * sigmoid(load(outputs, BACKGROUND * BANDS + band)) - 1, 0.0 if echo_possible else 1 - voice)
        most = minimum(load(features.noise, band) * load(comfort.over_minimum, band), load(comfort.ceiling, band))
        store(comfort.ceiling, band, most)
        evidence, mean = minimum(load(comfort.evidence, band) + weight, MEMORY_FRAMES), load(comfort.mean, band)
        mean += weight / evidence * (minimum(load(features.residual.power, band), MOST_OVER_NOISE_RATIO * most) - mean)
        store(comfort.evidence, band, evidence)
        store(comfort.mean, band, mean)
        heard = load(features.mic.power, band) * load(comfort.over_minimum, band)
        store(comfort.floor, band, minimum(minimum(mean, most), heard))


@kernel
def _is_steady(comfort: ComfortNoise, features: Features) -> bool:
    """Whether the residual has kept its level for a while, near its minimum. Reverberation dies away instead."""
    level = over_minimum = splat(0)
    for band in range(0, BANDS, LANES):
        recent = load(features.residual.recent, band) + TINY
        level += float_bits(recent) * 2.0**-23
        over_minimum += ratio(recent, load(features.noise, band) + TINY)
    level_db, over_db = 3 * total(level) / BANDS, 20 * total(over_minimum) / BANDS
    if abs(level_db - comfort.steady_level) > STEADY_DB or over_db > NEAR_MINIMUM_DB:
        comfort.steady_level, comfort.steady_frames = level_db, 0
    comfort.steady_frames += 1
    return comfort.steady_frames > STEADY_FRAMES


@kernel
def add_noise(comfort: ComfortNoise, frames: Frames, gains: Gains, voice: float, to: Samples) -> None:
    """Add to a spectrum, but not under a `voice`, which hides the gaps and would only be made noisier.

    The last of `amplitudes` are then those for the treble.
    """
    for band in range(0, BANDS, LANES):
        kept = load(gains.total, band)
        missing = maximum(gains.noise_limit * gains.noise_limit - kept * kept, 0) * load(comfort.floor, band)
        store(comfort.amplitudes, band, sqrt(load(comfort.loudness, band) * missing * (1 - voice)))
    spread(frames, comfort.amplitudes, 0.0, comfort.bins)
    comfort.seed = (comfort.seed * 1103515245 + 12345) & 0x7FFFFFFF
    noise = comfort.noise[comfort.seed >> 17 :]
    for k in range(0, SIZE, LANES):
        store(to, k, load(to, k) + load(comfort.bins, k % BINS) * load(comfort.roll_off, k % BINS) * load(noise, k))

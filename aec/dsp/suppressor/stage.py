"""Runs the suppressor a hop at a time, and leaves the microphone untouched where no echo can be."""

import numpy as np

from aec.config.settings import Suppressor as Settings
from aec.dsp.common.ring import Ring, since, write
from aec.dsp.common.vectors import TINY, copy, fill
from aec.dsp.echo_status import EchoStatus
from aec.dsp.suppressor.comfort_noise import ComfortNoise, add_noise, follow_floor
from aec.dsp.suppressor.features import Features, extract
from aec.dsp.suppressor.frames import BANDS, BINS, CENTRES_HZ, SIZE, Frames, analyse, spread, synthesize
from aec.dsp.suppressor.network import COMPRESSION, Network, Weights, infer
from aec.native import Samples, State, kernel
from aec.native.lanes import LANES, load, store
from aec.native.state import clone

NORMAL_EXPONENT = 1.9  # On the network's gains, at strength 1. A leak is worse in a call than in its loss.
FLOOR_EMPHASIS = 80.0  # The exponent grows by this times the share of a band that is the noise floor.
TREBLE_BAND = int(np.searchsorted(CENTRES_HZ, 4500))  # The bands from here up speak for those above 8 kHz.


class Suppressor(State):
    hop: int
    channels: int  # Of the reference.
    exponent: float
    adds_noise: bool
    active: bool  # Whether the network ran on the last frame.
    frames: Frames
    features: Features
    network: Network
    comfort: ComfortNoise
    residual: Ring
    difference: Ring
    gains: Samples
    bin_gains: Samples
    output: Samples  # The hop being played out.
    treble_gain: float  # For what lies above this stage's band, at the end of that hop,
    last_treble_gain: float  # and at its start.

    def __init__(self, settings: Settings, rate: int, channels: int, weights: Weights) -> None:
        self.exponent, self.adds_noise = NORMAL_EXPONENT * settings.amount / COMPRESSION, settings.comfort_noise
        self.frames, self.features, self.network = Frames(rate), Features(), Network(weights)
        self.hop, self.channels = self.frames.hop, channels
        self.comfort = ComfortNoise(self.frames)
        self.residual, self.difference = Ring(SIZE), Ring(SIZE)
        self.gains, self.bin_gains = np.ones(BANDS, np.float32), np.ones(BINS, np.float32)
        self.output = np.zeros(self.hop, np.float32)
        self.treble_gain = self.last_treble_gain = 1.0


@kernel
def exchange(
    s: Suppressor, start: int, residual: Samples, difference: Samples, out: Samples, treble_gains: Samples
) -> None:
    """Take `out.size` samples of the linear stage's signals, all of one hop, and give those of two hops ago."""
    write(s.residual, 0, start, residual, out.size)
    write(s.difference, 0, start, difference, out.size)
    phase, slope = start % s.hop, (s.treble_gain - s.last_treble_gain) / s.hop
    for n in range(out.size):
        out[n], treble_gains[n] = s.output[phase + n], s.last_treble_gain + slope * (phase + n)


@kernel
def finish_hop(s: Suppressor, now: int, mic: Ring, ref: Ring, echo: EchoStatus) -> None:
    """Make the output's next hop from the frame that ends `now`. `ref` is the reference before any delay."""
    f, frames = s.features, s.frames
    nyquist = _analyse_all(s, now, mic, ref, echo)
    extract(f, frames, echo)
    s.active = echo.possible
    fill(s.gains, 1.0)
    if s.active:
        infer(s.network, f.values, s.gains)
        _apply_strength(s)
    follow_floor(s.comfort, f, s.gains, s.active)
    _carry_to_treble(s)
    # Only the change is synthesized, so that gains of 1 give back the very same samples.
    change = f.residual.spectrum
    spread(frames, s.gains, s.bin_gains)
    for k in range(0, SIZE, LANES):
        store(change, k, load(change, k) * (load(s.bin_gains, k % BINS) - 1))
    if s.active and s.adds_noise:
        add_noise(s.comfort, frames, f.residual.power, s.gains, change)
    copy(since(s.residual, 0, now - 2 * frames.hop)[: frames.hop], s.output)
    synthesize(frames, change, nyquist * (s.bin_gains[BINS - 1] - 1.0), s.output)


@kernel
def continue_from(old: Suppressor, new: Suppressor) -> None:
    """Take over everything but the settings."""
    exponent, adds_noise = new.exponent, new.adds_noise
    clone(old, new)
    new.exponent, new.adds_noise = exponent, adds_noise


@kernel
def _analyse_all(s: Suppressor, now: int, mic: Ring, ref: Ring, echo: EchoStatus) -> float:
    """Return the residual's Nyquist bin."""
    f, frames = s.features, s.frames
    nyquist = analyse(frames, s.residual, 1, now, f.residual.spectrum)
    analyse(frames, mic, 1, now, f.mic.spectrum)
    analyse(frames, s.difference, 1, now, f.difference.spectrum)
    analyse(frames, ref, s.channels, now - echo.delay_samples, f.ref.spectrum)
    analyse(frames, ref, s.channels, now - echo.least_delay_samples, f.early_ref.spectrum)
    for k in range(0, SIZE, LANES):
        store(f.estimate.spectrum, k, load(f.mic.spectrum, k) - load(f.residual.spectrum, k))
    return nyquist


@kernel
def _apply_strength(s: Suppressor) -> None:
    """Turn the network's outputs into gains.

    Echo that is turned down to the level of the noise can still be heard in it. So a band that
    would end near the floor, with no voice to lose, goes further down, and comfort noise refills it.
    """
    for band in range(BANDS):
        compressed, floor = s.gains[band], s.comfort.floor[band]
        passed = compressed**6 * s.features.residual.power[band]  # About the power that the network would leave.
        s.gains[band] = compressed ** np.float32(s.exponent * (1 + FLOOR_EMPHASIS * floor / (floor + passed + TINY)))


@kernel
def _carry_to_treble(s: Suppressor) -> None:
    """No filter cancels above this band, so there the gain is the share of the treble that was not echo."""
    kept = heard = TINY
    for band in range(TREBLE_BAND, BANDS):
        kept += s.gains[band] ** 2 * s.features.residual.power[band]
        heard += s.features.mic.power[band]
    s.last_treble_gain, s.treble_gain = s.treble_gain, min(kept / heard, 1.0)

"""Runs the suppressor a hop at a time, and leaves the microphone untouched where no echo can be."""

import numpy as np

from aec.dsp.linear import Linear, is_subtracting, may_hold_echo
from aec.dsp.native import Samples, State, kernel
from aec.dsp.native.lanes import LANES, load, splat, store
from aec.dsp.ring import Ring, put, since, write
from aec.dsp.suppressor.comfort_noise import ComfortNoise, add_noise, follow_floor
from aec.dsp.suppressor.features import Features, extract
from aec.dsp.suppressor.frames import BANDS, BINS, CENTRES_HZ, SIZE, Frames, analyse, spread, synthesize
from aec.dsp.suppressor.network import COMPRESSION, Network, Weights, infer
from aec.dsp.vectors import TINY, copy, fill
from aec.settings import Suppressor as Settings

NORMAL_EXPONENT = 1.9  # On the network's gains, at strength 1. A leak is worse in a call than in its loss.
FLOOR_EMPHASIS = 80.0  # The exponent grows by this times the share of a band that is the noise floor.
ALARM_CEILING = 0.4  # On the network's output, while the linear stage has lost the echo: about -25 dB.
TREBLE_BAND = int(np.searchsorted(CENTRES_HZ, 4500))  # The bands from here up speak for those above 8 kHz.


class Suppressor(State):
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

    def __init__(self, settings: Settings, rate: int, weights: Weights) -> None:
        self.exponent, self.adds_noise = NORMAL_EXPONENT * settings.amount / COMPRESSION, settings.comfort_noise
        self.frames, self.features, self.network = Frames(rate), Features(), Network(weights)
        self.comfort = ComfortNoise(self.frames)
        self.residual, self.difference = Ring(SIZE), Ring(SIZE)
        self.gains, self.bin_gains = np.ones(BANDS, np.float32), np.ones(BINS, np.float32)
        self.output = np.zeros(self.frames.hop, np.float32)
        self.treble_gain = self.last_treble_gain = 1.0


@kernel
def exchange(s: Suppressor, linear: Linear, residual: Samples, out: Samples, treble_gains: Samples) -> None:
    """Take the linear stage's newest `out.size` samples, all of one hop, and give those of two hops ago."""
    start, hop, subtracting = linear.now - out.size, s.frames.hop, is_subtracting(linear)
    write(s.residual, 0, start, residual, out.size)
    for time in range(start, linear.now, LANES):
        put(s.difference, 0, time, load(since(linear.filter.difference, 0, time), 0) if subtracting else splat(0))
    phase, slope = start % hop, (s.treble_gain - s.last_treble_gain) / hop
    for n in range(out.size):
        out[n], treble_gains[n] = s.output[phase + n], s.last_treble_gain + slope * (phase + n)


@kernel
def finish_hop(s: Suppressor, linear: Linear) -> None:
    f, frames, now = s.features, s.frames, linear.now
    nyquist = _analyse_all(s, linear)
    extract(f, frames, linear)
    s.active = may_hold_echo(linear)
    fill(s.gains, 1.0)
    if s.active:
        infer(s.network, f.values, s.gains)
        _apply_strength(s, ALARM_CEILING if now < linear.alarm_end else 1.0)
    follow_floor(s.comfort, f, s.gains)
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
def _analyse_all(s: Suppressor, linear: Linear) -> float:
    """Return the residual's Nyquist bin."""
    f, frames, now, channels = s.features, s.frames, linear.now, linear.filter.channels
    nyquist = analyse(frames, s.residual, 1, now, f.residual.spectrum)
    analyse(frames, linear.mic, 1, now, f.mic.spectrum)
    analyse(frames, s.difference, 1, now, f.difference.spectrum)
    analyse(frames, linear.ref, channels, now - int(linear.filter.line.delay + 0.5), f.ref.spectrum)
    analyse(frames, linear.ref, channels, now - linear.search.offset, f.early_ref.spectrum)
    for k in range(0, SIZE, LANES):
        store(f.estimate.spectrum, k, load(f.mic.spectrum, k) - load(f.residual.spectrum, k))
    return nyquist


@kernel
def _apply_strength(s: Suppressor, ceiling: float) -> None:
    """Turn the network's outputs into gains.

    Echo that is turned down to the level of the noise can still be heard in it. So a band that
    would end near the floor, with no voice to lose, goes further down, and comfort noise refills it.
    """
    for band in range(BANDS):
        compressed, floor = min(s.gains[band], ceiling), s.comfort.floor[band]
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

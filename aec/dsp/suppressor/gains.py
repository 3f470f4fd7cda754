"""Turns the network's outputs into a gain for each band, as deep as the settings allow."""

import numpy as np

from aec.config.settings import Config
from aec.dsp.common.vectors import TINY, copy, fill
from aec.dsp.suppressor.activations import sigmoid
from aec.dsp.suppressor.features import ratio
from aec.dsp.suppressor.frames import BANDS, LOW_BANDS, Frames, neighbourhood_means
from aec.dsp.suppressor.network import COMPRESSION, ECHO, GAIN_OVERSHOOT_RATIO, NOISE
from aec.native import Samples, State, kernel
from aec.native.lanes import LANES, Lanes, float_bits, from_bits, load, maximum, minimum, splat, store, truncate

# The network's gains are raised to these powers. That deepens the unsure ones, since a leak is worse in a call than the
# training loss says.
ECHO_EXPONENT = 1.7  # At strength 1.
TREBLE_EXPONENT = 1.5  # Times ECHO_EXPONENT. No filter runs in the treble, so all of its echo meets these gains.
NOISE_EXPONENT = 1.8


class Gains(State):
    echo_exponent: float
    noise_limit: float  # The least gain for noise. 1 leaves it alone.
    treble_exponents: Samples  # For the last vector of bands.
    against_echo: Samples
    against_noise: Samples
    total: Samples
    first_power: Samples  # The residual's power in the frame's first hop.
    kept: Samples  # The power that a gain leaves in each band, against what is left nearby.
    nearby: Samples  # Room for a mean around each band.
    none_spared: Samples

    def __init__(self, config: Config) -> None:
        self.echo_exponent = ECHO_EXPONENT * config.suppressor.amount / COMPRESSION
        self.noise_limit = 10 ** (-config.noise.reduction_db / 20)
        self.treble_exponents = np.where(np.arange(BANDS - LANES, BANDS) < LOW_BANDS, 1, TREBLE_EXPONENT)
        self.against_echo = self.against_noise = self.total = np.ones(BANDS, np.float32)
        self.first_power = self.kept = self.nearby = np.ones(BANDS, np.float32)
        self.none_spared = np.zeros(BANDS, np.float32)


@kernel
def reduces_noise(g: Gains) -> bool:
    return g.noise_limit < 1


@kernel
def set_gains(
    g: Gains, frames: Frames, outputs: Samples, power: Samples, is_first_hop: bool, echo_possible: bool
) -> None:
    if is_first_hop:
        copy(power, g.first_power)
    fill(g.against_echo, 1.0)
    if echo_possible:
        _read(g, outputs[ECHO * BANDS :], power, is_first_hop, g.echo_exponent, g.against_echo)
        treble = BANDS - LANES
        store(g.against_echo, treble, _raise(load(g.against_echo, treble), load(g.treble_exponents, 0)))
        # A band that is still as loud as its neighbours after its gain against echo holds the voice, and is no dip.
        _deepen_dips(g, frames, g.against_echo, _kept_against_neighbours(g, frames, power))
    copy(g.against_echo, g.total)
    if reduces_noise(g):
        _read(g, outputs[NOISE * BANDS :], power, is_first_hop, NOISE_EXPONENT / COMPRESSION, g.against_noise)
        _deepen_dips(g, frames, g.against_noise, g.none_spared)
        for band in range(0, BANDS, LANES):
            most = load(g.against_echo, band)
            store(g.total, band, minimum(maximum(load(g.against_noise, band), g.noise_limit * most), most))


@kernel
def turn_down(g: Gains, gain: float) -> None:
    for band in range(0, BANDS, LANES):
        store(g.total, band, gain * load(g.total, band))


@kernel
def _read(g: Gains, outputs: Samples, power: Samples, is_first_hop: bool, exponent: float, gains: Samples) -> None:
    """The network does not run for the second hop, but has said how the gain should follow a rise in power."""
    for band in range(0, BANDS, LANES):
        logit = load(outputs, band)
        if not is_first_hop:
            rise = minimum(maximum(ratio(load(power, band) + TINY, load(g.first_power, band) + TINY), -1), 1)
            logit += load(outputs, BANDS + band) + load(outputs, 2 * BANDS + band) * rise
        store(gains, band, _raise(minimum(GAIN_OVERSHOOT_RATIO * sigmoid(logit), 1), splat(exponent)))


@kernel
def _kept_against_neighbours(g: Gains, frames: Frames, power: Samples) -> Samples:
    for band in range(0, BANDS, LANES):
        gain = load(g.against_echo, band)
        store(g.kept, band, load(power, band) * gain * gain + TINY)
    neighbourhood_means(frames, g.kept, g.nearby)
    for band in range(0, BANDS, LANES):
        store(g.kept, band, load(g.kept, band) / load(g.nearby, band))
    return g.kept


@kernel
def _deepen_dips(g: Gains, frames: Frames, gains: Samples, least_factors: Samples) -> None:
    """Lower each gain that is under its neighbours' mean, by the square of its ratio to that mean, or its least factor.

    The short synthesis window blurs the gains over frequency. Without this, a dip between two harmonics or formants
    would come out much shallower than the network meant it.
    """
    neighbourhood_means(frames, gains, g.nearby)
    for band in range(0, BANDS, LANES):
        gain = load(gains, band)
        share = gain / (load(g.nearby, band) + TINY)
        store(gains, band, gain * minimum(maximum(share * share, load(least_factors, band)), 1))


@kernel
def _raise(gain: Lanes, exponent: Lanes) -> Lanes:
    """A gain to a power, and exactly 1 for a gain of 1.

    A float's bits are its logarithm, apart from a small error within each octave. Polynomials correct that to within
    2e-5.
    """
    bits = float_bits(gain) * 2.0**-23
    x = bits - truncate(bits)
    octaves = bits - 127 + x * (1 - x) * (0.441815 + x * (-0.266427 + x * (0.146867 - x * 0.044193)))
    bits = maximum(exponent * octaves + 127, 0)
    x = bits - truncate(bits)
    return from_bits((bits - x * (1 - x) * (0.306997 + x * (0.065452 + x * 0.013689))) * 2.0**23)

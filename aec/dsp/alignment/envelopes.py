"""Tells whether a signal's loudness follows the reference's, band by band, at any one delay.

An echo does that however it is distorted or smeared in time, where no waveform matches any more.
"""

import math

import numpy as np

from aec.dsp.common.fft import Fft, forward, hann, power
from aec.dsp.common.ring import Ring, since, wrap
from aec.dsp.common.vectors import TINY, fill, multiply, slide, smooth
from aec.native import Samples, State, kernel
from aec.native.lanes import LANES, Lanes, float_bits, load, maximum, minimum, store, total

TOP_HZ = 4000  # The LANES bands reach up to here.
TREND_S = 0.15  # Levels count against their mean over this time, so syllables matter and turns do not.
MEMORY_S = 1.5  # The correlations remember this much far-end sound.
LEAST_SOUND_S = 1.0  # With less sound than this, chance reaches any score.
FLOOR_SHARE = 1e-3  # Of the signal's usual power. Anything fainter is inaudible, and is ignored.
MOST_DEVIATION_OCTAVES = 4.0  # Octaves of power: 12 dB. The limit keeps one onset from outweighing the rest.


class Envelope(State):
    """One signal's levels, a band in each lane."""

    fft: Fft
    window: Samples
    spectrum: Samples
    bands: Samples
    trend: Samples
    band_bins: int
    usual: float
    hop_s: float

    def __init__(self, rate: int, hop: int) -> None:
        self.fft, self.window, self.hop_s = Fft(hop), hann(hop), hop / rate
        self.band_bins = int(TOP_HZ * hop / rate / LANES)
        self.spectrum = np.zeros(hop, np.float32)
        self.bands = self.trend = np.zeros(LANES, np.float32)


class Correlator(State):
    """Correlates one signal's envelope with the reference's, at each lag."""

    envelope: Envelope
    products: Samples
    powers: Samples
    ref_powers: Samples
    seconds: float
    score: float  # The best correlation, from 0 to 1.
    lag: int  # The delay of that correlation, in hops.

    def __init__(self, rate: int, hop: int, lags: int) -> None:
        self.envelope = Envelope(rate, hop)
        self.products = self.powers = self.ref_powers = np.zeros(lags, np.float32)


class Envelopes(State):
    hop: int
    lags: int
    frames: int
    ref: Envelope
    history: Samples  # A ring of the reference's levels against their trend, one for each lag.
    mic: Correlator
    unexplained: Correlator  # For what the filter leaves of the microphone.
    output: Correlator

    def __init__(self, rate: int, hop: int, longest: int) -> None:
        self.hop, self.lags, self.ref = hop, longest // hop + 2, Envelope(rate, hop)
        self.history = np.zeros(self.lags * LANES, np.float32)
        self.mic, self.unexplained, self.output = (Correlator(rate, hop, self.lags) for _ in range(3))


@kernel
def update(
    e: Envelopes, mic: Ring, left: Ring, output: Ring, ref: Ring, channels: int, now: int, sounding: bool
) -> None:
    """Call it once a hop. Nothing is weighed unless the far end is `sounding`."""
    e.frames += 1
    store(e.history, e.frames % e.lags * LANES, _level_against_trend(e.ref, ref, channels, now))
    for correlator, signal in ((e.mic, mic), (e.unexplained, left), (e.output, output)):
        deviation = _level_against_trend(correlator.envelope, signal, 1, now)
        if sounding:
            _weigh(e, correlator, deviation)


@kernel
def reread(e: Envelopes, ref: Ring, channels: int, now: int, shift: float) -> None:
    """The reference's past has changed, and every delay is `shift` longer."""
    for ago in range(e.lags - 1, -1, -1):
        store(
            e.history,
            (e.frames - ago) % e.lags * LANES,
            _level_against_trend(e.ref, ref, channels, (now // e.hop - ago) * e.hop),
        )
    hops = round(shift / e.hop)
    for correlator in (e.mic, e.unexplained, e.output):
        for sums in (correlator.products, correlator.ref_powers):
            slide(sums, hops)
        correlator.lag += hops


@kernel
def _level_against_trend(envelope: Envelope, signal: Ring, channels: int, now: int) -> Lanes:
    """Each band's level against its trend, in octaves."""
    spectrum, bins, width = envelope.spectrum, envelope.fft.bins, envelope.band_bins
    fill(envelope.bands, 0.0)
    for channel in range(channels):
        multiply(envelope.window, since(signal, channel, now - spectrum.size), spectrum)
        forward(envelope.fft, spectrum, spectrum)
        for k in range(0, LANES * width, LANES):
            store(spectrum, k, power(spectrum, bins, k))
        for band in range(LANES):
            for k in range(band * width, (band + 1) * width):
                envelope.bands[band] += spectrum[k]
    powers = load(envelope.bands, 0)
    envelope.usual += envelope.hop_s / MEMORY_S * (total(powers) / LANES - envelope.usual)
    level = float_bits(powers + (FLOOR_SHARE * envelope.usual + TINY)) * 2.0**-23
    trend = smooth(envelope.trend, 0, level, envelope.hop_s / TREND_S)
    return minimum(maximum(level - trend, -MOST_DEVIATION_OCTAVES), MOST_DEVIATION_OCTAVES)


@kernel
def _weigh(e: Envelopes, correlator: Correlator, deviation: Lanes) -> None:
    memory, own, best = 1 - e.ref.hop_s / MEMORY_S, total(deviation * deviation), 0.0
    newest = e.frames % e.lags
    for lag in range(e.lags):
        ref = load(e.history, wrap(newest - lag, e.lags) * LANES)
        correlator.products[lag] = memory * correlator.products[lag] + total(deviation * ref)
        correlator.powers[lag] = memory * correlator.powers[lag] + own
        correlator.ref_powers[lag] = memory * correlator.ref_powers[lag] + total(ref * ref)
        score = correlator.products[lag] / math.sqrt(correlator.powers[lag] * correlator.ref_powers[lag] + TINY)
        if score > best:
            best, correlator.lag = score, lag
    correlator.seconds += e.ref.hop_s
    correlator.score = best if correlator.seconds > LEAST_SOUND_S else 0.0

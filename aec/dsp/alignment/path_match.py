"""Tries a known echo path on the newest sound, at every delay and gain.

A sound buffer that slips or a volume that changes leaves the room as it was, so the microphone
matches a shifted copy of the reference through the old path. That match is far sharper than one
with the bare reference, and shows within a syllable. The work is done at about 8 kHz, on
pre-emphasised signals under 2 kHz.
"""

import math

import numpy as np

from aec.dsp.alignment.delay_line import LEAD_S
from aec.dsp.common.fft import Fft, cross, forward, inverse
from aec.dsp.common.resampling import hann_window, windowed_sinc
from aec.dsp.common.ring import Ring, since
from aec.dsp.common.vectors import TINY, copy, dot, energy, fill
from aec.native import Samples, State, kernel
from aec.native.lanes import LANES, largest, load, store, whole_vectors

MATCH_RATE = 8000
CUTOFF_HZ = 1900  # Well under that rate's Nyquist frequency, so that a peak can be placed between samples.
PRE_EMPHASIS = 0.9
# The window runs from two pitch periods, up to enough to match under a voice.
LEAST_WINDOW_S, MOST_WINDOW_S = 0.024, 0.16
LEAST_PATH_S = 0.25  # Of a longer path, only what the transform has room for is tried.
MOST_PEAK_GAIN_RATIO = 1.4  # The most by which an interpolated peak's square exceeds that of the samples beside it.
LEAST_MISFIT_SHARE = 1e-3  # The decimated path is no more exact than this.


class Match(State):
    delay: float  # The delay of the path's first tap, in the filter's samples.
    gain: float
    misfit: float  # The share of the microphone's energy that the path leaves.
    evidence: float  # In nat-seconds, against the better of the running filter and the next best delay.


class PathMatcher(State):
    """Sizes and times are at the low rate."""

    best: Match
    factor: int
    rate: float
    channels: int
    least_delay: int
    most_delay: int
    lead: int  # Zeros after the newest reference, so that a path's first taps may lie in the future.
    path_size: int
    band: Samples
    antialias: Samples
    fft: Fft
    ref: Samples  # For each channel, the newest `fft.size` samples of the reference.
    ref_end: int
    ref_spectra: Samples
    mic: Samples  # The window of the microphone that paths are tried on.
    mic_spectrum: Samples
    window: int
    error_share: float  # The share of the window's energy that the running filter leaves.
    echo: Samples
    correlation: Samples
    energies: Samples  # The energy of each vector of `echo`.

    def __init__(self, rate: int, least_delay: int, most_delay: int, channels: int) -> None:
        self.best, self.channels = Match(), channels
        self.factor = factor = round(rate / MATCH_RATE)
        self.rate = rate / factor
        self.least_delay, self.most_delay = least_delay // factor, most_delay // factor
        self.lead, window, size, self.path_size = _sizes(self.rate, self.most_delay - self.least_delay)
        self.fft = Fft(size)
        distance = np.arange(-7 * factor, 7 * factor + 1)
        lowpass = windowed_sinc(distance, 7 * factor + 1, 2 * CUTOFF_HZ / rate, hann_window)
        emphasised = np.pad(lowpass, (factor, 0)) - PRE_EMPHASIS * np.pad(lowpass, (0, factor))
        self.band = np.pad(emphasised, (-emphasised.size % LANES, 0))
        self.antialias = factor * windowed_sinc(distance, 7 * factor + 1, 1 / factor, hann_window).astype(np.float32)
        self.ref = self.ref_spectra = np.zeros(channels * size, np.float32)
        self.mic = np.zeros(window, np.float32)
        self.mic_spectrum = self.echo = self.correlation = np.zeros(size, np.float32)
        self.energies = np.zeros(size // LANES, np.float32)


def ref_history(rate: int, least_delay: int, most_delay: int) -> int:
    """How much of the reference a matcher reads, in the filter's samples."""
    factor = round(rate / MATCH_RATE)
    size = _sizes(rate / factor, most_delay // factor - least_delay // factor)[2]
    return (size + 2 * LANES) * factor + least_delay


def _sizes(rate: float, delays: int) -> tuple[int, int, int, int]:
    """Return the sizes of the lead, the window, the transform, and the longest path that it has room for."""
    lead, window = whole_vectors(round(LEAD_S * rate)), whole_vectors(round(MOST_WINDOW_S * rate))
    used = delays + window + lead + 2 * LANES
    size = 1 << (used + round(LEAST_PATH_S * rate)).bit_length()
    return lead, window, size, size - used


@kernel
def transform_path(m: PathMatcher, taps: Samples, spectrum: Samples) -> None:
    """Put one channel's taps in the form that `try_path` takes."""
    half = m.antialias.size // 2
    fill(spectrum[: m.fft.size], 0.0)
    for n in range(-(half // m.factor), min(taps.size // m.factor, m.path_size)):
        first, tap = n * m.factor - half, 0.0
        for k in range(max(-first, 0), min(m.antialias.size, taps.size - first)):
            tap += m.antialias[k] * taps[first + k]
        spectrum[n & (m.fft.size - 1)] = tap
    forward(m.fft, spectrum, spectrum)


@kernel
def load_window(m: PathMatcher, mic: Ring, error: Ring, ref: Ring, start: int, end: int) -> bool:
    """Take the sound from `start` to `end` to try paths on. False if it is too short."""
    size, now = m.fft.size, end // m.factor
    m.window = min((end - start) // m.factor // LANES * LANES, m.mic.size)
    if m.window < LEAST_WINDOW_S * m.rate:
        return False
    heard, left = m.mic[: m.window], m.mic_spectrum[: m.window]
    _decimate(m, mic, 0, now, heard)
    _decimate(m, error, 0, now, left)
    m.error_share = energy(left) / (energy(heard) + TINY)
    fill(m.mic_spectrum, 0.0)
    copy(heard, m.mic_spectrum)
    forward(m.fft, m.mic_spectrum, m.mic_spectrum)
    fresh = min(now - m.ref_end, size - m.lead) if m.ref_end else size - m.lead
    for channel in range(m.channels):
        played = m.ref[channel * size :][: size - m.lead]
        copy(played[fresh:], played)
        _decimate(m, ref, channel, now - m.least_delay, played[played.size - fresh :])
        forward(m.fft, m.ref[channel * size :], m.ref_spectra[channel * size :])
    m.ref_end = now
    return True


@kernel
def try_path(m: PathMatcher, spectra: Samples) -> None:
    """Set `best` for the path with these spectra, a channel after another."""
    size, bins = m.fft.size, m.fft.bins
    fill(m.echo, 0.0)
    for channel in range(m.channels):
        x, w = m.ref_spectra[channel * size :], spectra[channel * size :]
        for k in range(0, bins, LANES):
            xr, xi, wr, wi = load(x, k), load(x, bins + k), load(w, k), load(w, bins + k)
            store(m.echo, k, load(m.echo, k) + xr * wr - xi * wi)
            store(m.echo, bins + k, load(m.echo, bins + k) + xr * wi + xi * wr)
    for k in range(0, bins, LANES):
        real, imag = cross(m.echo, m.mic_spectrum, bins, k)
        store(m.correlation, k, real)
        store(m.correlation, bins + k, imag)
    inverse(m.fft, m.correlation, 0.0, m.correlation)
    inverse(m.fft, m.echo, 0.0, m.echo)
    _pick_peak(m)


@kernel
def _decimate(m: PathMatcher, signal: Ring, row: int, end: int, out: Samples) -> None:
    for n in range(out.size):
        out[n] = dot(m.band, since(signal, row, (end - out.size + n + 1) * m.factor - m.band.size))


@kernel
def _pick_peak(m: PathMatcher) -> None:
    """Find the two shifts that explain most of the window. Most vectors of shifts are ruled out by a bound."""
    origin = m.fft.size - m.lead - m.window + m.least_delay  # Where the window lies in `echo`, with no delay.
    first, vectors = (origin - m.most_delay) // LANES, m.window // LANES
    for vector in range(first, m.energies.size):
        m.energies[vector] = energy(m.echo[vector * LANES :][:LANES])
    faint = 1e-8 * energy(m.echo[first * LANES :]) + TINY  # Under this lies the transform's rounding.
    heard, inner, best, second = energy(m.mic[: m.window]) + TINY, 0.0, 0.0, 0.0
    for vector in range(first + 1, first + vectors):
        inner += m.energies[vector]
    for vector in range(first, m.energies.size - vectors):
        top = max(largest(load(m.correlation, vector * LANES)), 0.0)
        if MOST_PEAK_GAIN_RATIO * top * top > second * heard * (inner + faint):
            for at in range(vector * LANES, (vector + 1) * LANES):
                peak, offset = _interpolate(m.correlation, at)
                if peak * peak > second * heard * (inner + faint):
                    played = dot(m.echo[at : at + m.window], m.echo[at:]) + faint
                    share = peak * peak / (heard * played)
                    if share > best:
                        m.best.delay, m.best.gain = (origin - at - offset) * m.factor, peak / played
                    best, second = max(best, share), max(second, min(best, share))
        inner += m.energies[vector + vectors] - np.float64(m.energies[vector + 1])
    m.best.misfit = max(1 - best, LEAST_MISFIT_SHARE)
    m.best.evidence = m.window / m.rate * math.log(max(min(1 - second, m.error_share), TINY) / m.best.misfit)


@kernel
def _interpolate(correlation: Samples, at: int) -> tuple[float, float]:
    """The height and offset of the cosine through a peak and its neighbours. Both are 0 where there is no peak."""
    before, here, after = correlation[at - 1] + 0.0, correlation[at] + 0.0, correlation[at + 1] + 0.0
    if here <= max(before, after, 0.0) or before + after <= -here:
        return 0.0, 0.0
    frequency = math.acos((before + after) / (2 * here))
    sine = (after - before) / (2 * math.sin(frequency) + TINY)
    return math.sqrt(here * here + sine * sine), math.atan2(sine, here) / (frequency + TINY)

"""What the network sees: ratios of powers, and coherences, so no level matters.

Training takes its features from this same code. Any change here needs new weights.
"""

import math

import numpy as np

from aec.dsp.common.band_split import TREBLE_BANDS
from aec.dsp.common.echo_status import EchoStatus
from aec.dsp.common.vectors import TINY, copy, fill
from aec.dsp.suppressor.frames import BANDS, FRAME_S, LOW_BANDS, Frames, band_mean, band_powers
from aec.dsp.suppressor.pitch import Pitch, find_pitch
from aec.dsp.suppressor.signals import Coherence, Signal, correlate, follow_power, pool_in_phase
from aec.dsp.suppressor.treble import Treble
from aec.native import Samples, State, kernel
from aec.native.lanes import LANES, Lanes, float_bits, load, maximum, minimum, splat, sqrt, store

FEATURES = 26  # For each band.
CALL_FEATURES = 15  # For the call as a whole.
FEATURE_LIMIT = 3.0  # A ratio's feature is its decibels over 20, limited to plus or minus this.
# This share of the signal's usual power is added to every power, so that silence has a ratio too.
POWER_FLOOR_SHARE = 1e-8
COHERENCE_MEMORY_S = 0.07
DISTORTION_MEMORY_S = 1.5  # Whether a loudspeaker distorts changes slowly, and shows faintly.
PEAK_DECAY_SHARE = FRAME_S / 0.4

SETTLING_FRAMES = 5  # For this many frames the window and the means are still filling.
NOISE_FRAMES = 150  # The noise floor is the least power of the last one to two such spans.
# Factors for each frame. They make `leak` a low quantile, as the mixer's is.
LEAK_RISE_RATIO, LEAK_FALL_RATIO = 1.012, 0.96
RAMP_SLOPE = 16  # With this, `_ramp_above` goes from 0 to 1 within about half a decibel.


class Features(State):
    values: Samples  # [feature, band]
    call_values: Samples
    residual: Signal
    mic: Signal
    estimate: Signal
    difference: Signal  # Between the estimates of the shadow filter and the main one.
    ref: Signal  # The reference after its delay.
    early_ref: Signal  # The reference before its delay.
    distortion: Signal
    with_estimate: Coherence
    with_ref: Coherence
    with_difference: Coherence
    with_distortion: Coherence
    pitch: Pitch
    held: Samples
    leak: Samples
    noise: Samples
    least: Samples
    frames: int
    heard_frames: int  # The frames that the noise floor has been taken from.
    open_frames: int  # The frames since the microphone was last muted.

    def __init__(self, rate: int) -> None:
        self.values, self.call_values = np.zeros(FEATURES * BANDS, np.float32), np.zeros(CALL_FEATURES, np.float32)
        self.residual, self.mic, self.estimate, self.difference = (Signal() for _ in range(4))
        self.ref, self.early_ref, self.distortion = (Signal() for _ in range(3))
        self.with_estimate, self.with_ref, self.with_difference = (Coherence(COHERENCE_MEMORY_S) for _ in range(3))
        self.with_distortion, self.pitch = Coherence(DISTORTION_MEMORY_S), Pitch(rate)
        self.held = np.zeros(BANDS, np.float32)
        self.leak = np.full(BANDS, 0.1, np.float32)
        self.noise = self.least = np.full(BANDS, 1 / TINY, np.float32)


@kernel
def follow_residual(f: Features, muted: bool) -> None:
    """Begin a frame, from the residual's power. Then comes `extract` or `skip_frame`."""
    f.frames += 1
    follow_power(f.residual, f.frames)
    _follow_noise(f, muted)


@kernel
def skip_frame(f: Features) -> None:
    """Keep the running powers up to date, in a frame that holds no echo."""
    copy(f.residual.power, f.mic.power)
    follow_power(f.mic, f.frames)
    for signal in (f.estimate, f.difference, f.ref, f.early_ref, f.distortion):
        fill(signal.power, 0.0)
        follow_power(signal, f.frames)


@kernel
def extract(f: Features, frames: Frames, treble: Treble, echo: EchoStatus) -> None:
    """Fill `values` and `call_values` from the spectra."""
    signals = (f.mic, f.estimate, f.difference, f.ref, f.early_ref, f.distortion)
    for signal in signals:
        band_powers(frames, signal.spectrum, signal.power)
    for coherence, other in ((f.with_estimate, f.estimate), (f.with_difference, f.difference)):
        correlate(coherence, frames, f.residual.spectrum, other.spectrum)
        pool_in_phase(frames, f.residual.spectrum, other.spectrum, coherence.in_phase)
    for coherence, other in ((f.with_ref, f.ref), (f.with_distortion, f.distortion)):
        correlate(coherence, frames, f.residual.spectrum, other.spectrum)
    find_pitch(f.pitch, frames, f.residual.spectrum)
    _take_treble(f, treble, echo.possible)
    for signal in signals:
        follow_power(signal, f.frames)
    for band in range(0, BANDS, LANES):
        _mic_side(f, band)
        _ref_side(f, band)
        _sound_itself(f, band)
    _call_state(f, echo)


@kernel
def _take_treble(f: Features, treble: Treble, echo_possible: bool) -> None:
    """Fill in the treble's bands.

    Nothing is subtracted there, and how well the amplitudes fit stands in for coherence.
    """
    copy(treble.mic[:TREBLE_BANDS], f.mic.power[LOW_BANDS:])
    if echo_possible:
        for source, target in (
            (treble.estimate, f.estimate.power),
            (treble.ref, f.ref.power),
            (treble.early_ref, f.early_ref.power),
            (treble.fast.fit, f.with_estimate.magnitude),
            (treble.slow.fit, f.with_ref.magnitude),
        ):
            copy(source[:TREBLE_BANDS], target[LOW_BANDS:])


@kernel
def _follow_noise(f: Features, muted: bool) -> None:
    """Track the noise floor. It skips digital silence, or all that came after that would stand out for seconds."""
    f.open_frames = 0 if muted else f.open_frames + 1
    if f.open_frames <= SETTLING_FRAMES:
        if f.heard_frames == 0:
            copy(f.residual.recent, f.noise)
        return
    f.heard_frames += 1
    if f.heard_frames % NOISE_FRAMES == 0:
        copy(f.least, f.noise)
        fill(f.least, 1 / TINY)
    for band in range(0, BANDS, LANES):
        recent = load(f.residual.recent, band)
        store(f.least, band, minimum(load(f.least, band), recent))
        store(f.noise, band, minimum(load(f.noise, band), recent))


@kernel
def _mic_side(f: Features, band: int) -> None:
    floor = POWER_FLOOR_SHARE * f.mic.level + TINY
    residual, recent = load(f.residual.power, band) + floor, load(f.residual.recent, band) + floor
    estimate, ringing = load(f.estimate.power, band) + floor, load(f.estimate.ringing, band) + floor
    difference, noise = load(f.difference.power, band) + floor, load(f.noise, band) + floor
    leak = load(f.leak, band)
    step = LEAK_FALL_RATIO + (LEAK_RISE_RATIO - LEAK_FALL_RATIO) * _ramp_above(recent, leak * ringing)
    audible = _ramp_above(load(f.estimate.recent, band), maximum(4 * noise, 0.05 * load(f.estimate.usual, band)))
    store(f.leak, band, minimum(leak * (1 + audible * (step - 1)), 3))
    values = (
        ratio(residual, load(f.mic.power, band) + floor),
        ratio(estimate, residual),
        ratio(ringing, residual),
        ratio(
            splat(band_mean(f.estimate.recent) + floor), residual
        ),  # Distortion spreads one band's echo over the others.
        ratio(difference, residual),
        ratio(leak, splat(1)),
        ratio(residual, leak * maximum(estimate, ringing) + noise),
        load(f.with_estimate.in_phase, band) / (sqrt(residual) * sqrt(estimate)),
        load(f.with_difference.in_phase, band) / (sqrt(residual) * sqrt(difference)),
        2 * load(f.with_estimate.magnitude, band),
        2 * load(f.with_difference.magnitude, band),
    )
    for index in range(len(values)):
        store(f.values, index * BANDS + band, values[index])


@kernel
def _ref_side(f: Features, band: int) -> None:
    floor, mic_floor = POWER_FLOOR_SHARE * f.early_ref.level + TINY, POWER_FLOOR_SHARE * f.mic.level + TINY
    usual, early_usual = load(f.ref.usual, band) + floor, load(f.early_ref.usual, band) + floor
    early, residual = load(f.early_ref.power, band) + floor, load(f.residual.power, band) + mic_floor
    held = maximum(load(f.held, band) * (1 - PEAK_DECAY_SHARE), early)
    store(f.held, band, held)
    estimate = load(f.estimate.usual, band)
    values = (
        ratio((load(f.ref.power, band) + floor) / usual, residual / (load(f.mic.usual, band) + mic_floor)),
        ratio(load(f.ref.ringing, band) + floor, usual),
        ratio(early, early_usual),
        ratio(held, splat(f.early_ref.level + floor)),
        2 * load(f.with_ref.magnitude, band),
        ratio(load(f.distortion.power, band) / usual * estimate + mic_floor, residual),
        ratio(load(f.distortion.ringing, band) / usual * estimate + mic_floor, residual),
        3 * sqrt(load(f.with_distortion.magnitude, band)),
    )
    for index in range(len(values)):
        store(f.values, (11 + index) * BANDS + band, values[index])


@kernel
def _sound_itself(f: Features, band: int) -> None:
    """What the residual sounds like, whatever the reference."""
    floor = POWER_FLOOR_SHARE * f.mic.level + TINY
    residual = load(f.residual.power, band) + floor
    values = (
        ratio(residual, load(f.noise, band) + floor),
        ratio(residual, load(f.residual.recent, band) + floor) * 3,
        ratio(residual, load(f.residual.usual, band) + floor),
        ratio(residual, splat(f.mic.level + floor)) + 1,
        ratio(residual, splat(band_mean(f.residual.power) + floor)) + 1,
        load(f.pitch.comb, band) * f.pitch.strength * 3,
        load(f.pitch.on_comb, band) / residual,
    )
    for index in range(len(values)):
        store(f.values, (19 + index) * BANDS + band, values[index])


@kernel
def _call_state(f: Features, echo: EchoStatus) -> None:
    values = (
        1.0 if echo.possible else -1.0,
        1.0 if echo.found else -1.0,
        min(echo.sound_s, 3.0) - 1.5,
        min(math.log10(max(echo.best_erle, 1.0)) / 2, FEATURE_LIMIT),
        1.0 if echo.misfits else 0.0,
        0.0 if echo.found else min(echo.search_score / 5, FEATURE_LIMIT),
        min(echo.search_score / 5, FEATURE_LIMIT) if echo.found else 0.0,
        1.0 if echo.unconfirmed else 0.0,
        2 * echo.mishap,
        FEATURE_LIMIT * echo.gap,
        2 * echo.envelope_score,
        4 * f.pitch.strength - 1,
        f.pitch.octaves - 1.5,
        min(echo.onset_score / 5, FEATURE_LIMIT),
        min(max(echo.onset_shortfall / 2, -FEATURE_LIMIT), FEATURE_LIMIT),
    )
    for index in range(len(values)):
        f.call_values[index] = values[index]


@kernel
def _ramp_above(a: Lanes, b: Lanes) -> Lanes:
    """1 where a power is above another, and 0 where it is under it, with a short ramp in between.

    At a sharp threshold, builds that round differently would part ways, and a running value would remember that.
    """
    return minimum(maximum(0.5 + RAMP_SLOPE * (a - b) / (a + b), 0), 1)


@kernel
def ratio(a: Lanes, b: Lanes) -> Lanes:
    """Decibels over 20. A float's bits, read as an integer, are its logarithm to within 0.3 dB."""
    octaves = float_bits(a / b) * 2.0**-23 - 127
    return minimum(maximum(octaves * (math.log10(2) / 2), -FEATURE_LIMIT), FEATURE_LIMIT)

"""What a cheap loudspeaker and a microphone's own processing do."""

import numpy as np
from scipy import ndimage, signal

from simulation.devices import Compressor, gate, smart_amplifier
from simulation.random_calls.draw import Draw, add_at
from simulation.random_calls.noises import steady
from simulation.signals import Array, envelope, filtered, unit


def loudspeaker(d: Draw, far: Array, linear: bool) -> Array:
    played = far if linear else _distorted(d, far)
    if linear and d.chance(0.12):  # A good one, turned up too far.
        played = _saturated(d, far)
    elif d.chance(0.2):  # The system works on the sound after the reference is tapped.
        played = _amplified(d, played) if d.chance(0.7) else unit(played * _automatic_gain(d, played))
    played = filtered(played, d.rate, "high", d.between(80, 600), int(d.rng.integers(1, 4)))
    return d.colour(played, d.rng.uniform(0, 6))


def _amplified(d: Draw, far: Array) -> Array:
    edges_hz = d.between(150, 500), d.between(1200, 3300)
    compressor = Compressor(d.between(0.08, 0.8), d.between(2, 10), d.between(0.002, 0.02), d.between(0.04, 0.4))
    return smart_amplifier(far, d.rate, edges_hz, compressor, d.pick((1, 0), (5, d.between(0.3, 1.6))))


def _automatic_gain(d: Draw, samples: Array) -> Array:
    times_s = d.between(0.003, 0.08), d.between(0.1, 1.2)
    return Compressor(1, d.between(3, 100), *times_s, d.between(2, 10), 0.25).gain(unit(samples), d.rate)


def random_gate(d: Draw, samples: Array) -> Array:
    memory_s, threshold, exponent = d.rng.uniform(0.008, 0.08), d.between(0.22, 2.2), d.rng.uniform(0.7, 3)
    return gate(samples, d.rate, memory_s, threshold, exponent, d.level(-40, -8))


def device_residual(d: Draw, echo: Array) -> Array:
    """What a device's own canceller and noise suppressor let through: the loud parts, with their phase astray."""
    size, period = d.samples(d.pick((1, 0.016), (1, 0.032))), d.between(2, 30)
    spectra = signal.stft(unit(echo), nperseg=size)[2]

    def field() -> Array:
        smooth = ndimage.uniform_filter(
            d.rng.standard_normal(spectra.shape, np.float32), (int(d.between(1, 20)), int(period))
        )
        return smooth / smooth.std()

    spectra *= d.pick((1, 0), (1, d.between(0.3, 6))) + field() + 1j * field()
    if d.chance(0.6):
        power = ndimage.uniform_filter(np.abs(spectra) ** 2, (int(d.between(1, 12)), 2))
        spectra *= np.clip(power / (power.mean() * d.between(0.02, 2)), d.level(-50, -12), 1)
    left = unit(signal.istft(spectra)[1][: d.length])
    return unit(left + _onset_bursts(d, echo) * d.level(-6, 15)) if d.chance(0.5) else left


def _onset_bursts(d: Draw, echo: Array) -> Array:
    """Such a canceller is late for some onsets, and passes a moment of the echo whole, or overdriven into the bass."""
    level, passes = envelope(unit(echo), 0.02, d.rate), d.silence()
    threshold, share = d.between(0.3, 2), d.rng.uniform(0.15, 0.8)
    for start in np.flatnonzero((level[1:] > threshold) & (level[:-1] <= threshold)):
        if d.chance(share):
            add_at(passes, int(start), np.exp(-d.clock(0.5) / d.between(0.02, 0.15)))
    sound = unit(echo)
    sound += unit(filtered(np.abs(sound), d.rate, "bandpass", (60, d.between(200, 2000)))) * d.level(-25, 3)
    return d.colour(sound, 5) * ndimage.uniform_filter1d(np.minimum(passes, 1), d.samples(0.005))


def microphone_gain(d: Draw, mic: Array, ideal: bool) -> Array:
    """Compression, gating and clipping, as one gain a sample that the voice suffers too."""
    gains = _automatic_gain(d, mic) if d.chance(0.06) else np.ones(d.length, np.float32)
    if ideal:
        return gains
    if d.chance(0.25):
        level = envelope(unit(mic), d.between(0.02, 1), d.rate)
        gains *= np.maximum(level, d.rng.uniform(0.3, 1.5)) ** -d.rng.uniform(0.2, 0.9)
    if d.chance(0.1):
        gains *= random_gate(d, mic) ** 0.5
    if d.chance(0.13):
        size = np.abs(mic * gains) + 1e-9
        gains *= np.minimum(np.quantile(size[::7], d.rng.uniform(0.97, 0.9995)) / size, 1)
    return gains


def digital_silences(d: Draw) -> Array:
    """0 while a device starts, drops out or is muted, and otherwise 1."""
    gains = np.ones(d.length, np.float32)
    if d.chance(0.15):
        gains[: d.samples(d.between(0.01, 1))] = 0
    if d.chance(0.04):
        gains[d.rng.integers(d.length) :][: d.samples(d.between(0.02, 2))] = 0
    return gains


def awake(d: Draw, turns: Array) -> Array:
    """1 where a loudspeaker plays that sleeps between these turns, and wakes late for each."""
    return turns * np.pad(turns, (d.samples(d.rng.uniform(0.2, 0.9)), 0), constant_values=1)[: d.length]


def _distorted(d: Draw, far: Array) -> Array:
    if d.chance(0.35):  # A limiter.
        level = envelope(far, d.rng.uniform(0.005, 0.1), d.rate)
        far = unit(far * np.maximum(level / d.rng.uniform(0.3, 2), 1) ** -d.rng.uniform(0.2, 0.9))
    if d.chance(0.75):
        far = _saturated(d, far)
    if d.chance(0.25):  # Rattle and turbulence.
        far = far + steady(d) * envelope(far, 0.004, d.rate) ** d.rng.uniform(1, 2) * d.level(-40, -18)
    return far


def _saturated(d: Draw, far: Array) -> Array:
    drive, bias = d.between(1.2, 8), d.rng.normal(0, 0.2) * d.rng.integers(2)
    shaped = unit(d.colour(far, 3, -2)) if d.chance(0.4) else far  # Excursion is mostly bass.
    bent = np.tanh(shaped / drive + bias) - np.tanh(bias) if d.chance(0.7) else np.clip(shaped / drive, -1, 1)
    return (far + drive * bent - shaped).astype(np.float32)

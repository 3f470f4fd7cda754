"""Simulates one call: the loudspeaker, the room, the microphone and all that goes wrong with them."""

from typing import NamedTuple

import numpy as np
import soxr
from scipy import ndimage, signal

from training import sources
from training.corpus import RATE, Corpus
from training.sources import Random, colour, convolve, envelope, gain, unit, wobble


class Call(NamedTuple):
    rate: int
    mic: np.ndarray
    ref: np.ndarray
    wanted: np.ndarray  # The microphone as it would be with no echo: the voice with its noise.
    voice: np.ndarray


def simulate(rng: Random, corpus: Corpus) -> Call:
    length = int(RATE * rng.choice([5, 9, 16], p=[0.35, 0.45, 0.2]))
    ideal = rng.random() < 0.3  # A linear device in a still room, where the filter goes deep.
    ref = _far_end(rng, corpus, length)
    if rng.random() < 0.05:
        other = _far_end(rng, corpus, length)
        ref = np.stack([ref + rng.random() * other, rng.random() * ref + other], axis=1)
    echo = unit(sum(_echo(rng, channel, ideal) for channel in ref.reshape(length, -1).T))
    if rng.random() < 0.17:
        echo = unit(echo * _gate(rng, echo))
    echo *= gain(rng.uniform(-8, 14) if rng.random() < 0.8 else rng.uniform(-25, -5))
    if rng.random() < 0.12:
        echo *= 0  # Headphones.
    elif rng.random() < 0.03:
        echo *= (np.arange(length) < rng.integers(length)) == rng.integers(2)  # They go in, or come out.
    voice = _near_end(rng, corpus, length)
    snr_db = rng.uniform(35, 65) if ideal else rng.uniform(8, 48)
    wanted = voice + sources.noise(rng, length) * gain(-snr_db)
    device = np.ones(length, np.float32) if ideal else _microphone_gain(rng, echo + wanted)
    device *= gain(rng.uniform(-55, -18)) / max(echo.std(), 1)
    signals = [(echo + wanted) * device, ref * gain(rng.uniform(-40, -16)), wanted * device, voice * device]
    rate = int(rng.choice([RATE, 8000, 11025], p=[0.94, 0.05, 0.01]))
    if rate != RATE:
        signals = [soxr.resample(samples, RATE, rate) for samples in signals]
    elif rng.random() < 0.35:  # What a device's own resampler leaves.
        lowpass = signal.firwin(65, rng.uniform(6800, 7700), fs=RATE)
        signals = [np.apply_along_axis(convolve, 0, samples, lowpass) for samples in signals]
    return Call(rate, *(np.ascontiguousarray(samples, np.float32) for samples in signals))


def _far_end(rng: Random, corpus: Corpus, length: int) -> np.ndarray:
    far = (sources.music if rng.random() < 0.12 else sources.speech)(rng, corpus, length)
    if rng.random() < 0.3:
        far = unit(convolve(far, _room(rng, rng.uniform(0.15, 0.6), rng.uniform(3, 18))))
    if rng.random() < 0.4:
        far *= _turns(rng, length, rng.uniform(1.5, 5), rng.uniform(0.3, 1.5), True)
    if rng.random() < 0.5:
        far = np.pad(far, (int(RATE * rng.uniform(0, 1.2)), 0))[:length]
    if rng.random() < 0.75:
        far += sources.noise(rng, length) * gain(rng.uniform(-55, -18))
    return far


def _near_end(rng: Random, corpus: Corpus, length: int) -> np.ndarray:
    if rng.random() < 0.15:
        return np.zeros(length, np.float32)
    near = (sources.speech, sources.sounds, sources.music)[rng.choice(3, p=[0.89, 0.07, 0.04])](rng, corpus, length)
    if rng.random() < 0.6:
        near = unit(convolve(near, _room(rng, rng.uniform(0.15, 0.7), rng.uniform(0, 15))))
    if rng.random() < 0.4:  # Breath and rustle, which come and go with the talker.
        near = near + sources.noise(rng, length) * gain(rng.uniform(-55, -30))
    return near * _turns(rng, length, rng.uniform(2, 7), rng.uniform(1, 3.5), rng.random() < 0.35)


def _turns(rng: Random, length: int, talk_s: float, rest_s: float, talking: bool) -> np.ndarray:
    """1 while a side has its turn, with short fades."""
    turns, start = np.zeros(length, np.float32), 0
    while start < length:
        span = int(RATE * rng.gamma(3, (talk_s if talking else rest_s) / 3))
        turns[start : start + span], talking, start = talking, not talking, start + span
    return ndimage.uniform_filter1d(turns, 160)


def _room(rng: Random, t60_s: float, direct_db: float) -> np.ndarray:
    """Direct sound, a few reflections, and a tail whose treble may die sooner."""
    time = np.arange(int(t60_s * RATE)) / RATE
    tail = rng.normal(size=time.size) * 10 ** (-3 * time / t60_s)
    if rng.random() < 0.6:
        dull = signal.lfilter([0.3], [1, -0.7], tail)
        tail = dull + (tail - dull) * np.exp(-time * rng.uniform(0, 25))
        tail[rng.integers(8, 500, 6)] += rng.normal(0, 4, 6)
    response = tail * gain(-direct_db) / np.linalg.norm(tail)
    response[0] = 1
    return response


def _loudspeaker(rng: Random, far: np.ndarray) -> np.ndarray:
    if rng.random() < 0.4:  # A limiter.
        level = envelope(far, rng.uniform(0.005, 0.1))
        far = unit(far * np.maximum(level / rng.uniform(0.3, 2), 1) ** -rng.uniform(0.2, 0.9))
    if rng.random() < 0.75:
        drive, bias = rng.uniform(1, 7), rng.normal(0, 0.2) * rng.integers(2)
        shaped = unit(colour(rng, far, 3, -2)) if rng.random() < 0.4 else far  # Excursion is mostly bass.
        bent = np.tanh(shaped / drive + bias) - np.tanh(bias) if rng.random() < 0.7 else np.clip(shaped / drive, -1, 1)
        far = far + drive * bent - shaped
    if rng.random() < 0.3:  # Rattle and turbulence.
        rattle = sources.noise(rng, len(far)) * envelope(far, 0.004) ** rng.uniform(1, 2)
        far = far + rattle * gain(rng.uniform(-40, -18))
    return far


def _echo(rng: Random, far: np.ndarray, ideal: bool) -> np.ndarray:
    length = len(far)
    played = far if ideal else _loudspeaker(rng, far)
    if rng.random() < 0.25:
        played = soxr.resample(np.pad(played, (0, 200)), RATE, RATE * (1 + rng.uniform(-250e-6, 250e-6)))[:length]
    no_bass = signal.butter(rng.integers(1, 4), rng.uniform(80, 500), "high", fs=RATE, output="sos")
    played = colour(rng, signal.sosfilt(no_bass, played + 1e-15), rng.uniform(0, 6))
    t60_s, direct_db = np.exp(rng.uniform(np.log(0.12), np.log(0.85))), rng.uniform(-6, 16)
    echo = convolve(played, _room(rng, t60_s, direct_db))
    change, share = rng.random(), np.zeros(1)
    if change < 0.15:  # Something moves all at once.
        share = (np.arange(length) > rng.integers(RATE, length)) * rng.choice([1, rng.random()])
    elif change < 0.45 and not ideal:  # Or all the time.
        share = np.abs(wobble(rng, length, rng.uniform(0.3, 3))) * gain(rng.uniform(-25, -3))
    if share.any():
        other = np.roll(convolve(played, _room(rng, t60_s, direct_db)), rng.choice([0, rng.integers(0, 6)]))
        echo = echo + share * (other - echo)
    if rng.random() < 0.06:  # The volume knob.
        echo[rng.integers(length) :] *= gain(rng.uniform(-12, 12))
    delay = int(RATE * (rng.uniform(0, 0.2) if rng.random() < 0.87 else rng.uniform(0.2, 0.98)))
    heard = np.pad(echo, (delay, 0))[:length]
    for start in np.sort(rng.integers(RATE, length, rng.choice([0, 1, 2], p=[0.78, 0.16, 0.06]))):
        delay = max(delay + int(rng.choice([-1, 1]) * RATE * np.exp(rng.uniform(np.log(0.0015), np.log(0.15)))), 0)
        heard[start:] = np.pad(echo, (delay, 0))[start:length]
    return heard


def _gate(rng: Random, samples: np.ndarray) -> np.ndarray:
    """The gain of a device's own processing, which ducks weak sound and lets loud sound through."""
    level = envelope(unit(samples), rng.uniform(0.008, 0.08))
    return np.clip((level / np.exp(rng.uniform(-1.5, 0.8))) ** rng.uniform(0.7, 3), gain(rng.uniform(-40, -8)), 1)


def _microphone_gain(rng: Random, mic: np.ndarray) -> np.ndarray:
    """Gain control, gating and clipping, as one gain a sample that the voice suffers too."""
    gains = np.ones(len(mic), np.float32)
    if rng.random() < 0.25:
        gains *= np.maximum(envelope(unit(mic), rng.uniform(0.05, 1)), rng.uniform(0.3, 1.5)) ** -rng.uniform(0.2, 0.9)
    if rng.random() < 0.1:
        gains *= _gate(rng, mic) ** 0.5
    if rng.random() < 0.15:
        size = np.abs(mic * gains) + 1e-9
        gains *= np.minimum(np.quantile(size, rng.uniform(0.96, 0.999)) / size, 1)
    if rng.random() < 0.2:  # Devices often open with a moment of digital silence.
        gains[: int(RATE * rng.uniform(0, 0.15))] = 0
    return gains

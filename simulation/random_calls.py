"""Draws a call at random, for training: the loudspeaker, the room, the microphone and all that goes wrong with them."""

import numpy as np
import soxr
from scipy import ndimage, signal

from simulation import random_sources as sources
from simulation.calls import Call, Move, echo_of
from simulation.devices import random_gate, random_loudspeaker, random_microphone_gain
from simulation.mishaps import Mishap, Outcome, kept_frames, random_mishaps, suffer
from simulation.random_sources import Corpus
from simulation.rooms import random_room
from simulation.signals import RATE, Array, Random, colour, convolve, gain, unit, wobble


def random_call(rng: Random, corpus: Corpus) -> Call:
    # Mishaps are kept rare. Where they are as common as a voice, the network takes a word for one.
    eventful = rng.random() < 0.13
    ideal = rng.random() < (0.6 if eventful else 0.45)  # A linear device in a still room, where the filter goes deep.
    length = int(RATE * rng.choice([5, 9, 16], p=[0, 0.5, 0.5] if eventful or ideal else [0.4, 0.45, 0.15]))
    ref = _far_end(rng, corpus, length)
    if rng.random() < 0.05 and not eventful:
        other = _far_end(rng, corpus, length)
        ref = np.stack([ref + rng.random() * other, rng.random() * ref + other], axis=1)
    if eventful:
        echo, ref, mic_open = _eventful_echo(rng, ref, ideal)
    else:
        echo = np.sum([_echo(rng, channel, ideal) for channel in ref.reshape(length, -1).T], axis=0)
        mic_open = np.ones(length, bool)
        if rng.random() < 0.08 and ref.ndim == 1:
            ref = ref * _arrived(rng, length)
    echo = unit(echo)
    if rng.random() < (0.05 if eventful else 0.2):
        echo = unit(echo * random_gate(rng, echo))
    echo *= gain(rng.uniform(-8, 14) if rng.random() < 0.8 else rng.uniform(-25, -5))
    if rng.random() < 0.14 and not eventful:
        echo *= 0  # Headphones.
    elif rng.random() < 0.03:
        echo *= (np.arange(length) < rng.integers(length)) == rng.integers(2)  # They go in, or come out.
    voice = _near_end(rng, corpus, length) * mic_open
    snr_db = rng.uniform(35, 65) if ideal else rng.uniform(8, 48)
    wanted = voice + sources.noise(rng, length) * gain(-snr_db)
    device = np.ones(length, np.float32) if ideal else random_microphone_gain(rng, echo + wanted)
    device *= gain(rng.uniform(-55, -18)) / max(echo.std(), 1)
    signals = [(echo + wanted) * device, ref * gain(rng.uniform(-40, -16)), voice * device, wanted * device]
    if rng.random() < 0.25:  # The stream opens in the middle of things.
        opening = int(RATE * rng.uniform(0.2, 1.5))
        signals = [samples[opening:] for samples in signals]
    rate = int(rng.choice([RATE, 8000, 11025], p=[0.94, 0.05, 0.01]))
    if rate != RATE:
        signals = [soxr.resample(samples, RATE, rate) for samples in signals]
    elif rng.random() < 0.35:  # What a device's own resampler leaves.
        lowpass = signal.firwin(65, rng.uniform(6800, 7700), fs=RATE)
        signals = [np.apply_along_axis(convolve, 0, samples, lowpass) for samples in signals]
    return Call(rate, *(np.ascontiguousarray(samples, np.float32) for samples in signals))


def _far_end(rng: Random, corpus: Corpus, length: int) -> Array:
    far = (sources.music if rng.random() < 0.12 else sources.speech)(rng, corpus, length)
    if rng.random() < 0.3:
        far = unit(convolve(far, random_room(rng, rng.uniform(0.15, 0.6), rng.uniform(3, 18))))
    if rng.random() < 0.4:
        far *= _turns(rng, length, rng.uniform(1.5, 5), rng.uniform(0.3, 1.5), True)
    if rng.random() < 0.5:
        far = np.pad(far, (int(RATE * rng.uniform(0, 1.2)), 0))[:length]
    if rng.random() < 0.75:
        far += sources.noise(rng, length) * gain(rng.uniform(-55, -18))
    return far * _arrived(rng, length) if rng.random() < 0.05 else far  # Lost on the way here, so never played.


def _arrived(rng: Random, length: int) -> Array:
    return kept_frames(rng, length, int(rng.choice([80, 160, 320, 320, 640, 1000])), rng.uniform(0.01, 0.07))


def _near_end(rng: Random, corpus: Corpus, length: int) -> Array:
    if rng.random() < 0.15:
        return np.zeros(length, np.float32)
    near = (sources.speech, sources.sounds, sources.music)[rng.choice(3, p=[0.89, 0.07, 0.04])](rng, corpus, length)
    if rng.random() < 0.6:
        near = unit(convolve(near, random_room(rng, rng.uniform(0.15, 0.7), rng.uniform(0, 15))))
    if rng.random() < 0.4:  # Breath and rustle, which come and go with the talker.
        near = near + sources.noise(rng, length) * gain(rng.uniform(-55, -30))
    return near * _turns(rng, length, rng.uniform(2, 7), rng.uniform(1, 3.5), rng.random() < 0.35)


def _turns(rng: Random, length: int, talk_s: float, rest_s: float, talking: bool) -> Array:
    """1 while a side has its turn, with short fades."""
    turns, start = np.zeros(length, np.float32), 0
    while start < length:
        span = int(RATE * rng.gamma(3, (talk_s if talking else rest_s) / 3))
        turns[start : start + span], talking, start = talking, not talking, start + span
    return ndimage.uniform_filter1d(turns, 160)


def _played(rng: Random, far: Array, ideal: bool) -> Array:
    played = far if ideal else random_loudspeaker(rng, far)
    no_bass = signal.butter(rng.integers(1, 4), rng.uniform(80, 500), "high", fs=RATE, output="sos")
    return colour(rng, signal.sosfilt(no_bass, played + 1e-15), rng.uniform(0, 6))


def _eventful_echo(rng: Random, far: Array, ideal: bool) -> Outcome:
    t60_s, direct_db = rng.uniform(0.12, 0.6), rng.uniform(0, 14)
    mishaps = random_mishaps(rng, len(far) / RATE, 4)
    if rng.random() < 0.15:  # The call begins on the earpiece.
        mishaps = [Mishap("earpiece", 0, 0), Mishap("earpiece", rng.uniform(3, 7), 0)]
    return suffer(rng, far, mishaps, RATE, _played(rng, far, ideal), lambda: random_room(rng, t60_s, direct_db))


def _echo(rng: Random, far: Array, ideal: bool) -> Array:
    length, played = len(far), _played(rng, far, ideal)
    drift_ppm = rng.uniform(-250, 250) * rng.choice([1, 10], p=[0.9, 0.1]) if rng.random() < 0.25 else 0.0
    t60_s, direct_db = np.exp(rng.uniform(np.log(0.12), np.log(0.85))), rng.uniform(-6, 16)
    if rng.random() < 0.05:  # A hall.
        t60_s, direct_db = rng.uniform(0.9, 2.2), rng.uniform(-6, 4)
    room, change, share = random_room(rng, t60_s, direct_db), rng.random(), np.zeros(1)
    if change < 0.15:  # Something moves all at once.
        share = (np.arange(length) > rng.integers(RATE, length)) * rng.choice([1, rng.random()])
    elif change < 0.45 and not ideal:  # Or all the time.
        share = np.abs(wobble(rng, length, rng.uniform(0.3, 3))) * gain(rng.uniform(-25, -3))
    move = None
    if share.any():
        move = Move(np.pad(random_room(rng, t60_s, direct_db), (rng.choice([0, int(rng.integers(0, 6))]), 0)), share)
    volume = np.ones(length, np.float32)
    if rng.random() < 0.06:
        volume[rng.integers(length) :] *= gain(rng.uniform(-12, 12))
    delay = int(RATE * (rng.uniform(0, 0.2) if rng.random() < 0.87 else rng.uniform(0.2, 0.98)))
    delays = {0: delay}
    for start in np.sort(rng.integers(RATE, length, rng.choice([0, 1, 2], p=[0.78, 0.16, 0.06]))):
        delay = max(delay + int(rng.choice([-1, 1]) * RATE * np.exp(rng.uniform(np.log(0.0015), np.log(0.15)))), 0)
        delays[start] = delay
    return volume * echo_of(played, RATE, room, delays, drift_ppm, move)

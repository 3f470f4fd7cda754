"""The way from the reference to the microphone, and all that goes wrong on it."""

import numpy as np

from simulation.calls import Move, echo_of
from simulation.mishaps import Mishap, Outcome, kept_frames, random_mishaps, suffer
from simulation.random_calls.devices import awake, device_residual, loudspeaker, random_gate
from simulation.random_calls.draw import Draw
from simulation.random_calls.rooms import far_room, random_room
from simulation.signals import Array, unit


def eventful_echo(d: Draw, ref: Array, ideal: bool) -> Outcome:
    t60_s, direct_db = d.rng.uniform(0.12, 0.6), d.rng.uniform(0, 14)
    mishaps = random_mishaps(d.rng, d.length / d.rate, 4.5)
    if d.chance(0.4):  # The call begins on the earpiece.
        mishaps = [Mishap("earpiece", 0, 0), Mishap("earpiece", d.rng.uniform(3, 7), 0)]
    played = loudspeaker(d, ref, ideal)
    return suffer(d.rng, ref, mishaps, d.rate, played, lambda: random_room(d, t60_s, direct_db))


def ordinary_echo(d: Draw, ref: Array, ideal: bool, delay_s: float | None = None) -> Outcome:
    played = ref
    if ref.ndim == 1 and d.length > d.samples(8) and d.chance(0.2 if ideal else 0.02):
        turns = d.turns(3, 1.5, True)
        ref, played = ref * turns, ref * awake(d, turns)
    echo = np.sum([_echo(d, channel, ideal, delay_s) for channel in played.reshape(d.length, -1).T], axis=0)
    if not ideal and d.chance(0.2):
        echo = device_residual(d, echo)
    if d.chance(0.05 if ideal else 0.25):
        echo *= random_gate(d, echo)
    if d.chance(0.07) and ref.ndim == 1:
        ref = ref * arrived(d)
    return Outcome(unit(echo), ref, np.ones(d.length, bool))


def arrived(d: Draw) -> Array:
    frame = d.samples(d.rng.choice([0.005, 0.01, 0.02, 0.02, 0.04, 0.06]))
    return kept_frames(d.rng, d.length, frame, d.rng.uniform(0.01, 0.06))


def _echo(d: Draw, far: Array, ideal: bool, delay_s: float | None) -> Array:
    rng, length = d.rng, d.length
    drift_ppm = rng.uniform(-250, 250) * d.pick((9, 1), (1, 10)) if d.chance(0.2) else 0.0
    t60_s, direct_db = d.between(0.12, 0.85), rng.uniform(-5, 16)
    if d.chance(0.05):  # A hall.
        t60_s, direct_db = rng.uniform(0.9, 2.2), rng.uniform(-6, 4)
    is_far = d.chance(0.14)
    room = far_room(d) if is_far else random_room(d, t60_s, direct_db)
    share: Array = np.zeros(1)
    if d.chance(0.11):  # Something moves all at once.
        share = (np.arange(length) > rng.integers(d.rate, length)) * np.float32(rng.choice([1, rng.random()]))
    elif not ideal and d.chance(0.4):  # Or all the time.
        share = np.abs(d.wobble(rng.uniform(0.3, 3))) * d.level(-25, -3)
    move = None
    if share.any() and not is_far:
        farther = rng.choice([0, int(rng.integers(d.samples(0.0004)))])
        move = Move(np.pad(random_room(d, t60_s, direct_db), (farther, 0)), share)
    volume = np.ones(length, np.float32)
    if d.chance(0.05):
        volume[rng.integers(length) :] *= d.level(-12, 12)
    if delay_s is None:
        delay_s = rng.uniform(0, 0.2) if d.chance(0.87) else d.between(0.2, 0.98)
    delay = d.samples(delay_s)
    delays = {0: delay}
    for start in np.sort(rng.integers(d.rate, length, d.pick((0.84, 0), (0.13, 1), (0.03, 2)))):
        delays[start] = delay = max(delay + rng.choice([-1, 1]) * d.samples(d.between(0.0015, 0.15)), 0)
    return volume * echo_of(loudspeaker(d, far, ideal), d.rate, room, delays, drift_ppm, move)

"""Draws a whole call: who is heard at each end, the echo, the noise and the microphone."""

import numpy as np
from scipy import signal

from simulation.calls import Call
from simulation.mishaps import Outcome
from simulation.random_calls import music, noises
from simulation.random_calls.devices import digital_silences, microphone_gain
from simulation.random_calls.draw import Corpus, Draw
from simulation.random_calls.echoes import arrived, eventful_echo, ordinary_echo
from simulation.random_calls.rooms import reverberant
from simulation.random_calls.voices import speech
from simulation.signals import Array, Random, convolve, delayed, gain, unit

# Each kind's share of the calls. Where mishaps are as common as a voice, the network takes a word for one.
KINDS = {
    "ordinary": 0.33,
    "interjections": 0.1,
    "eventful": 0.08,
    "lesson": 0.04,
    "returning": 0.03,
    "headphones": 0.09,
    "late echo": 0.12,
    "alone": 0.21,
}
# These two are about a call's opening. In one, a voice joins in after the far end's first sound. In the other, the echo
# comes just as late. With only the first, the network learns that whatever starts late is a voice.
OPENINGS_S, LATEST_START_S = {"headphones": 4, "late echo": 3}, 0.8
RATES = {16000: 0.73, 48000: 0.2, 32000: 0.03, 8000: 0.04}


def random_call(rng: Random, corpus: Corpus) -> Call:
    kind, rate = rng.choice(list(KINDS), p=list(KINDS.values())), rng.choice(list(RATES), p=list(RATES.values()))
    # A linear device in a still, quiet room, where the filter goes deep.
    ideal = rng.random() < {"interjections": 0.85, "eventful": 0.6, "lesson": 0.6, "alone": 0.08}.get(kind, 0.38)
    d = Draw(rng, corpus, int(rate), int(rate * OPENINGS_S.get(kind, _seconds(rng, str(kind), ideal))))
    far, voice, instrument = _lesson(d) if kind == "lesson" else (_far_end(d), *_near_end(d, kind == "alone"))
    if kind == "interjections":
        voice, instrument = _interjections(d), d.silence()
    if kind == "headphones" and d.chance(0.7):
        voice, instrument = _joining_in(d, far)
    if kind == "late echo" and d.chance(0.7):
        voice = instrument = d.silence()
    if kind == "returning":
        far, voice = _with_returning_voice(d, far)
    echo, ref, mic_open = _heard(d, str(kind), far, ideal)
    voice = voice * mic_open
    wanted = voice + instrument * mic_open + _noise(d, str(kind), ideal, mic_open)
    device = microphone_gain(d, echo + wanted, ideal)
    device *= digital_silences(d) * d.level(-55, -18) / max(echo.std(), 1)
    signals = [(echo + wanted) * device, ref * d.level(-40, -16), voice * device, wanted * device]
    if d.chance(0.25):  # The stream opens in the middle of things.
        opening = d.samples(rng.uniform(0.2, 1.5))
        signals = [samples[opening:] for samples in signals]
    if d.chance(0.35):  # What a device's own resampler leaves.
        lowpass = signal.firwin(65, rng.uniform(0.85 if rate <= 16000 else 0.33, 0.96))
        signals = [np.apply_along_axis(convolve, 0, samples, lowpass) for samples in signals]
    return Call(d.rate, *(np.ascontiguousarray(samples, np.float32) for samples in signals))


def _seconds(rng: Random, kind: str, ideal: bool) -> float:
    if kind == "interjections":
        return rng.choice([14, 22, 45], p=[0.5, 0.35, 0.15])
    is_long = ideal or kind in ("eventful", "lesson")
    return rng.choice([6, 10, 18, 28], p=[0, 0.5, 0.33, 0.17] if is_long else [0.35, 0.47, 0.13, 0.05])


def _heard(d: Draw, kind: str, far: Array, ideal: bool) -> Outcome:
    if kind in ("headphones", "alone") or (kind == "returning" and d.chance(0.25)):
        played = 0 * far if kind == "alone" else noises.steady(d) if kind == "headphones" and d.chance(0.15) else far
        return Outcome(d.silence(), played, np.ones(d.length, bool))
    if kind == "ordinary" and d.chance(0.05):
        other = _far_end(d)
        far = np.stack([far + d.rng.random() * other, d.rng.random() * far + other], axis=1)
    if kind == "eventful":
        outcome = eventful_echo(d, far, ideal)
    else:
        outcome = ordinary_echo(d, far, ideal, d.rng.uniform(0, LATEST_START_S) if kind == "late echo" else None)
    return outcome._replace(echo=unit(outcome.echo) * (d.level(-8, 14) if d.chance(0.82) else d.level(-25, -5)))


def _noise(d: Draw, kind: str, ideal: bool, mic_open: Array) -> Array:
    """Against a voice of unit power. A muted microphone still hisses."""
    hiss = noises.steady(d) * d.level(-65, -35)
    if ideal and d.chance(0.8):
        return hiss
    loud = d.chance(0.9 if kind == "alone" else 0.45)
    noise = noises.room_noise(d) if d.chance(0.85 if loud else 0.4) else noises.steady(d)
    if kind == "alone" and d.chance(0.12):  # With nothing else in the room, a tone is most like a held vowel.
        noise = noises.tones(d)
    return hiss + noise * mic_open * (d.level(-20, 6) if loud else d.level(-42, -18))


def _far_end(d: Draw) -> Array:
    far = music.music(d) if d.chance(0.1 if d.rate <= 16000 else 0.35) else speech(d)
    if d.chance(0.3):
        far = reverberant(d, far, 3, 18)
    if d.chance(0.4):
        far *= d.turns(d.rng.uniform(1.5, 5), d.rng.uniform(0.3, 2), True)
    if d.chance(0.5):
        far = np.pad(far, (d.samples(d.rng.uniform(0, 1.2)), 0))[: d.length]
    if d.chance(0.7):
        far += (noises.steady if d.chance(0.85) else noises.room_noise)(d) * d.level(-55, -12)
    return far * arrived(d) if d.chance(0.05) else far  # Lost on the way here, so never played.


def _near_end(d: Draw, alone: bool) -> tuple[Array, Array]:
    """The voice, and any instrument."""
    if d.chance(0.04 if alone else 0.05):
        return d.silence(), d.silence()
    kind = d.pick((0.95, "speech"), (0.03, "song"), (0.02, "music"))
    near = (
        speech(d) if kind == "speech" else music.singer(d, music.random_tune(d)) if kind == "song" else music.music(d)
    )
    near *= d.turns(d.rng.uniform(2, 7), d.rng.uniform(0.5, 1.5) if alone else d.rng.uniform(1, 3.5), d.chance(0.35))
    if not alone and d.chance(0.25):  # Without such listeners, the network learns that a long silence never ends.
        wait = int(d.rng.uniform(0.45, 0.9) * d.length) - int(np.argmax(np.abs(near) > 1e-3))
        near = delayed(near, max(wait, 0), d.length).astype(np.float32)
    if d.chance(0.5):
        near = reverberant(d, near, 3, 20) * near.std()
    return (d.silence(), near) if kind == "music" else (near, d.silence())


def _interjections(d: Draw) -> Array:
    """A listener who says a word now and then, once the filter has settled.

    Such a word starts as suddenly as a changed echo does. In real calls it is by far the more common of the two.
    """
    words = speech(d) * d.turns(d.rng.uniform(0.4, 0.9), d.between(1, 3.5), True)
    if d.chance(0.4):
        words = reverberant(d, words, 3, 20) * words.std()
    return delayed(words, int(d.rng.uniform(0.2, 0.75) * d.length), d.length).astype(np.float32)


def _joining_in(d: Draw, far: Array) -> tuple[Array, Array]:
    """A voice or an instrument that starts just when an echo of the far end's first sound might."""
    kind = d.pick((0.7, "speech"), (0.05, "song"), (0.15, "instrument"), (0.1, "music"))
    tune = music.random_tune(d)
    sounds = {"speech": speech, "music": music.music}
    near = sounds[kind](d) if kind in sounds else (music.singer if kind == "song" else music.instrument)(d, tune)
    start = int(np.argmax(np.abs(far) > 0.5 * far.std())) + d.samples(d.rng.uniform(0, LATEST_START_S))
    near = delayed(near, start, d.length).astype(np.float32)
    return (near, d.silence()) if kind in ("speech", "song") else (d.silence(), near)


def _with_returning_voice(d: Draw, far: Array) -> tuple[Array, Array]:
    """The ends mostly take turns, and the voice comes back in the reference, through a mixer or a room."""
    turns = d.turns(3, 3, d.chance(0.6))
    voice = speech(d) * np.maximum(turns, d.turns(1, 5, False))
    copy = voice if d.chance(0.4) else reverberant(d, voice, -2, 12) * voice.std()
    returned = delayed(copy, d.samples(d.between(0.003, 0.7)), d.length) * d.level(-28, -2)
    return far * (1 - turns) + returned + noises.steady(d) * d.level(-65, -40), voice


def _lesson(d: Draw) -> tuple[Array, Array, Array]:
    """A backing from the loudspeaker, and the voice or the instrument of someone who joins in."""
    tune = music.random_tune(d)
    far, sings = music.backing(d, tune), d.chance(0.7)
    near = (
        (music.singer if sings else music.instrument)(d, tune) * d.turns(8, 4, d.chance(0.1)) * gain(d.rng.normal(2, 3))
    )
    if d.chance(0.5):
        near = reverberant(d, near, 3, 18) * near.std()
    return (far, near, d.silence()) if sings else (far, d.silence(), near)

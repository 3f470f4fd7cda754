"""Ten mishaps that users of echo cancellers report, each as a short simulated call.

A call gives the ERLE where its mishap shows, and the PESQ of the near end's voice. Singing has no PESQ, and gives
how much of it was lost.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks import measures, systems
from benchmarks.talkers import Talkers
from simulation.calls import Scene, heard
from simulation.mishaps import EARPIECE_DB, kept_frames
from simulation.random_calls import music
from simulation.random_calls.draw import Draw
from simulation.signals import RATE, Array, Random, delayed, filtered, gain, lost_db, unit
from simulation.sources import LEVEL
from simulation.voice_rating import voice_pesq

Spans = Sequence[tuple[float, float]]
CALL_S, VOICE_S = 30, 7
LAST = [(CALL_S - VOICE_S, CALL_S)]
TIME = np.arange(CALL_S * RATE) / RATE


@dataclass
class Case:
    ref: Array
    echo: Array
    near: Array
    echo_spans: Spans  # Seconds in which the removal of echo is rated,
    near_spans: Spans  # and those in which the near end is.
    rate: int = RATE
    above_hz: float = 0
    is_speech: bool = True


def sleepy_speaker(talkers: Talkers, rng: Random) -> Case:
    """A Bluetooth loudspeaker sleeps in each pause, and drops the first 0.7 s of the next reply."""
    length, starts = 50 * RATE, range(1, 50, 10)
    ref = np.sum([delayed(talkers.phrase("far", 4, turn), at * RATE, length) for turn, at in enumerate(starts)], 0)
    awake = (np.arange(length) / RATE - 1) % 10 > 0.7
    near = delayed(talkers.phrase("near", 3), round(42.5 * RATE), length)
    return Case(ref, heard(ref * awake, rng, 150), near, [(at, at + 4.5) for at in starts[1:-1]], [(42.5, 45.5)])


def mute_switch(talkers: Talkers, rng: Random) -> Case:
    """A switch mutes the microphone for 3 s, and leaves the converter's hiss."""
    far, near = usual(talkers)
    return Case(far, heard(far, rng) * (np.abs(TIME - 16.5) > 1.5), near, [(18, 20)], LAST)


def two_speakers(talkers: Talkers, rng: Random) -> Case:
    """A laptop's loudspeaker and a louder, wireless one play together, 200 ms apart."""
    far, near = usual(talkers)
    return Case(far, 0.6 * heard(far, rng, 30) + heard(far, rng, 230), near, [(10, 22)], LAST)


def reference_gaps(talkers: Talkers, rng: Random) -> Case:
    """One frame of the reference in 50 arrives as zeros, though it was played."""
    far, near = usual(talkers)
    return Case(far * kept_frames(rng, len(far), RATE // 50, 0.02), heard(far, rng), near, [(5, 22)], LAST)


def earpiece_to_speaker(talkers: Talkers, rng: Random) -> Case:
    """A faint earpiece gives way to the loudspeaker, with another delay."""
    (far, near), early = usual(talkers), TIME < 12
    echo = gain(EARPIECE_DB) * heard(far * early, rng, 60, t60_s=0.05) + heard(far * ~early, rng, 100)
    return Case(far, echo, near, [(12, 15)], LAST)


def own_voice_monitored(talkers: Talkers, rng: Random) -> Case:
    """The user hears their own voice on headphones, 30 ms late. There is no echo."""
    near = talkers.speech("near", 20)
    return Case(delayed(near, round(0.03 * RATE), len(near)), 0 * near, near, [], [(0, 20)])


def joined_mid_word(talkers: Talkers, rng: Random) -> Case:
    """The stream opens at a loud moment of the far end."""
    far = np.concatenate([talkers.phrase("far", 3), talkers.speech("far", 12, 1)])
    loud = int(np.argmax(np.convolve(far[: 2 * RATE] ** 2, np.ones(RATE // 5), "valid")))
    near = delayed(talkers.speech("near", 5), 8 * RATE, len(far) - loud)
    return Case(far[loud:], heard(far, rng, 25)[loud:], near, [(0, 1.5)], [(8, 13)])


def long_hall(talkers: Talkers, rng: Random) -> Case:
    """A hall with a T60 of 1.8 s rings on after each reply, louder than the direct sound."""
    far, near = usual(talkers)
    far = far * ((TIME % 6 < 4) | (TIME > CALL_S - VOICE_S))
    return Case(far, heard(far, rng, t60_s=1.8, tail=1.5), near, [(6, 23)], LAST)


def singing_along(talkers: Talkers, rng: Random) -> Case:
    """Someone holds notes in tune with an instrument from the loudspeaker."""
    draw = Draw(rng, {}, RATE, 24 * RATE)
    tune = music.random_tune(draw)
    backing, near = LEVEL * music.instrument(draw, tune), LEVEL * music.singer(draw, tune)
    near[: 12 * RATE] = 0
    return Case(backing, heard(backing, rng), near, [(6, 12)], [(12, 24)], is_speech=False)


def cymbals_48k(talkers: Talkers, rng: Random) -> Case:
    """Bright music under a voice. The echo is rated above 8.5 kHz, where this voice has nothing."""
    draw, talkers = Draw(rng, {}, 48000, 24 * 48000), Talkers(talkers.root, talkers.seed, 48000)
    cymbals = filtered(draw.white(), draw.rate, "bandpass", (9000, 16000)) * np.exp(-(draw.clock(24) % 0.25) / 0.04)
    band = LEVEL * unit(music.backing(draw, music.random_tune(draw)) + 0.4 * unit(cymbals))
    near = delayed(talkers.speech("near", VOICE_S), 17 * draw.rate, draw.length)
    return Case(band, heard(band, rng, rate=draw.rate), near, [(17, 24)], [(17, 24)], draw.rate, above_hz=8500)


Maker = Callable[[Talkers, Random], Case]
CASES: tuple[Maker, ...] = (
    sleepy_speaker,
    mute_switch,
    two_speakers,
    reference_gaps,
    earpiece_to_speaker,
    own_voice_monitored,
    joined_mid_word,
    long_hall,
    singing_along,
    cymbals_48k,
)


def score(
    system: str, root: Path | None, seeds: list[int], cases: Sequence[Maker] = CASES
) -> dict[str, dict[str, float]]:
    """Return {measure: {case: mean over the seeds}}."""
    found: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for make in cases:
        for seed in seeds:
            rng = np.random.default_rng(seed)
            for measure, value in _rate(system, make(Talkers(root, seed), rng), rng).items():
                found[measure][make.__name__].append(value)
    return measures.means(found)


def _rate(system: str, case: Case, rng: Random) -> dict[str, float]:
    def cut(sound: Array, spans: Spans) -> Array:
        return np.concatenate([sound[round(start * case.rate) : round(end * case.rate)] for start, end in spans])

    mic = Scene(rate=case.rate).mix(case.ref, case.echo, case.near, rng).mic
    scale = min(1, 0.99 / np.abs(mic).max())
    out = systems.run(system, scale * mic, np.clip(case.ref, -1, 1), case.rate) / scale
    near, kept, found = cut(case.near, case.near_spans), cut(out, case.near_spans), {}
    if case.above_hz:
        mic, out = (filtered(sound, case.rate, "highpass", case.above_hz, order=8) for sound in (mic, out))
    if case.echo_spans:
        found["erle_db"] = measures.erle_db(cut(mic, case.echo_spans), cut(out, case.echo_spans))
    if case.is_speech:
        return found | {"pesq": voice_pesq(near, kept, case.rate)}
    return found | {"lost_db": lost_db(near, kept, case.rate)}


def usual(talkers: Talkers) -> tuple[Array, Array]:
    """The far end talks throughout, and the near end last."""
    return talkers.speech("far", CALL_S), delayed(talkers.speech("near", VOICE_S), (CALL_S - VOICE_S) * RATE, len(TIME))

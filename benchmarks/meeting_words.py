"""The words that Whisper finds in a meeting's near-end track: python -m benchmarks meeting_words aec3 aec

The cases and systems are those of `meetings`. The far end's words are those that Whisper finds in its own sound.
"""

from functools import cache
from pathlib import Path

import numpy as np
import soxr

from benchmarks.meetings import CASES, clean
from benchmarks.words import FAR_TEXT, FAR_VOICE, NEAR_TEXTS, NEAR_VOICES, spoken, transcribe, words_in
from simulation.meetings import Meeting, Stream
from simulation.signals import RATE, Array
from simulation.sources import LEVEL

TURNS = ((4, False), (1, False), (5, True), (3, False), (5, True))


def score(system: str, root: Path | None, seeds: list[int]) -> dict[str, dict[str, float]]:
    """Return {measure: {case: value}}."""
    found: dict[str, dict[str, float]] = {"far_words_percent": {}, "near_words_percent": {}}
    far_words = set(words_in(FAR_TEXT)) - set(words_in(" ".join(NEAR_TEXTS)))
    for name, streams in CASES.items():
        counts = np.zeros((2, 2))  # For each end: the words found in the track, and in that end's own sound.
        for seed in seeds:
            me = _heard(clean(system, Meeting(seed, *streams, TURNS, _phrase)), streams[0].rate)
            far, near = _said(seed)
            counts += [[len(me & far_words), len(far & far_words)], [len(me & near), len(near)]]
        for measure, (in_track, said) in zip(found.values(), counts, strict=True):
            measure[name] = 100 * in_track / said
    return found


def _heard(sound: Array, rate: int) -> set[str]:
    return set(words_in(transcribe(soxr.resample(sound, rate, RATE), most_tokens=120)))


@cache
def _said(seed: int) -> tuple[set[str], set[str]]:
    """The words in the far end's own sound, and in the near end's."""
    meeting = Meeting(seed, Stream(rate=RATE), Stream(rate=RATE), TURNS, _phrase)
    return _heard(meeting.far, RATE), _heard(meeting.voice, RATE)


def _phrase(side: str, seconds: float, number: int) -> Array:
    """The far end reads on from turn to turn, and the near end says a sentence."""
    if side == "near":
        sound = spoken(NEAR_VOICES[number // 2 % 2], NEAR_TEXTS[number % len(NEAR_TEXTS)])
    else:
        sound = np.roll(spoken(FAR_VOICE, FAR_TEXT), -4 * number * RATE)
    return sound[: round(seconds * RATE)] * LEVEL / sound.std()

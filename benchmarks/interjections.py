"""A listener who says a word now and then, over a far end that never stops.

To the suppressor, the start of a word looks like an echo that has just changed. It rarely takes one for the other, so
this takes many calls, each with other stretches of speech.
"""

from functools import cache
from pathlib import Path

import numpy as np

from benchmarks import systems
from benchmarks.talkers import Talkers
from simulation.calls import Call, Scene
from simulation.signals import RATE, Array, delayed, gain, lost_db
from simulation.sources import LEVEL

CALLS_A_SEED, WORDS_A_CALL = 100, 5
LISTENING_S = (5, 35)  # The range of the time before the first word.
WORD_S, WORDS_APART_S = 0.7, 4
WORD_LEVEL_DB = (-6, 3)  # The range of a word's level against the echo's.
START_S = 0.25  # This much of each word is rated.
CUT_DB = 6  # A start that loses more counts as cut.
SPEECH_S = 60  # Each side's speech is taken from a run of this length.
HOP = RATE // 100


def score(system: str, root: Path | None, seeds: list[int]) -> dict[str, dict[str, float]]:
    """Return {measure: {which words: value}}."""
    numbers = [CALLS_A_SEED * seed + index for seed in seeds for index in range(CALLS_A_SEED)]
    losses = np.array([losses_db(system, *render(root, number)) for number in numbers])
    words = {"first": losses[:, 0], "later": losses[:, 1:]}
    return {
        "lost_db": {name: float(found.mean()) for name, found in words.items()},
        "cut_percent": {name: 100 * float(np.mean(found > CUT_DB)) for name, found in words.items()},
    }


def render(root: Path | None, number: int) -> tuple[Call, Array]:
    """A call, and the times at which its words start. In every other call the two sides swap their voices."""
    rng, sides = np.random.default_rng(number), ("near", "far") if number % 2 else ("far", "near")
    (far, _), (near, onsets) = (_speech(root, side) for side in sides)
    starts_s = rng.uniform(*LISTENING_S) + WORDS_APART_S * np.arange(WORDS_A_CALL)
    ref = np.roll(far, rng.integers(len(far)))[: round((starts_s[-1] + 1) * RATE)]
    voice = np.zeros(len(ref))
    for start_s, onset in zip(starts_s, rng.choice(onsets, WORDS_A_CALL), strict=True):
        word = near[onset:][: round(WORD_S * RATE)] * gain(rng.uniform(*WORD_LEVEL_DB))
        ramp = np.minimum(np.arange(len(word)) / HOP, 1)
        voice += delayed(word * ramp * ramp[::-1], round(start_s * RATE), len(ref))
    return Scene().mix(ref, Scene().echo(ref, rng), voice, rng), starts_s


def losses_db(system: str, call: Call, starts_s: Array) -> list[float]:
    out = systems.run(system, call.mic, call.ref, call.rate)
    spans = (call.span(start_s, start_s + START_S) for start_s in starts_s)
    return [lost_db(call.voice[span], out[span]) for span in spans]


@cache
def _speech(root: Path | None, side: str) -> tuple[Array, Array]:
    """A run of speech, and the samples at which a loud word follows a quiet moment."""
    run = Talkers(root, 0).speech(side, SPEECH_S)
    levels, quiet, loud = run.reshape(-1, HOP).std(axis=1) / LEVEL, 0.15, 0.45
    before, after = 6, round(START_S * RATE / HOP)
    hops = [
        hop
        for hop in range(before, len(levels) - round(WORD_S * RATE / HOP))
        if levels[hop - before : hop].max() <= quiet < levels[hop] and levels[hop : hop + after].mean() > loud
    ]
    return run, HOP * (np.array(hops) - 1)

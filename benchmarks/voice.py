"""Ordinary calls in which a canceller is tempted to remove the user's own voice.

Each gives how much of the voice is lost in the worst turn of any call, and the mean ERLE of the far end's turns.
"""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks import measures, systems
from benchmarks.talkers import Talkers
from simulation.calls import Call, Scene
from simulation.own_voice import FAR_TURNS_S, NEAR_TURNS_S, Turns, turns
from simulation.signals import RATE, Random, delayed, lost_db
from simulation.sources import chords

Spans = Sequence[tuple[float, float]]
OPENING_CALL_S, FAR_FROM_S, NEAR_FROM_S, RATED_S = 10, 1.0, 1.3, 2.0


class Case(NamedTuple):
    call: Call
    near_spans: Spans  # Seconds in which the voice is rated,
    echo_spans: Spans  # and those in which the removal of echo is.


def by_turns(scene: Callable[[Turns], Call], has_echo: bool, talkers: Talkers, rng: Random) -> Case:
    return Case(scene(turns(talkers.phrase, rng)), NEAR_TURNS_S, FAR_TURNS_S if has_echo else ())


def headset_opening(is_music: bool, talkers: Talkers, rng: Random) -> Case:
    """There is no echo at all. The user starts a moment after the far end's first word."""
    sounds = talkers.phrase("far", 9), chords(rng, 8, RATE) if is_music else talkers.phrase("near", 8)
    far, near = (
        delayed(sound, round(start_s * RATE), OPENING_CALL_S * RATE)
        for sound, start_s in zip(sounds, (FAR_FROM_S, NEAR_FROM_S), strict=True)
    )
    return Case(Scene().mix(far, 0 * far, near, rng), [(NEAR_FROM_S, NEAR_FROM_S + RATED_S)], ())


CASES: dict[str, Callable[[Talkers, Random], Case]] = {
    "far_end_echoes": partial(by_turns, Turns.far_end_echoes, True),
    "far_end_echoes_headset": partial(by_turns, partial(Turns.far_end_echoes, back_db=-25, coupling=0), False),
    "mixer_returns": partial(by_turns, Turns.mixer_returns, True),
    "monitored_aloud": partial(by_turns, partial(Turns.mixer_returns, delay_ms=30), True),
    "same_room": partial(by_turns, Turns.same_room, True),
    "same_room_faint": partial(by_turns, partial(Turns.same_room, bleed_db=-25), True),
    "headset_opening": partial(headset_opening, False),
    "headset_opening_music": partial(headset_opening, True),
}


def score(system: str, root: Path | None, seeds: list[int]) -> dict[str, dict[str, float]]:
    """Return {measure: {case: value}}."""
    found: dict[str, dict[str, float]] = {"lost_db": {}, "erle_db": {}}
    for name, make in CASES.items():
        lost, removed = [], []
        for seed in seeds:
            call, near_spans, echo_spans = make(Talkers(root, seed), np.random.default_rng(seed))
            out = systems.run(system, call.mic, call.ref, call.rate)
            lost += [lost_db(call.voice[call.span(*one)], out[call.span(*one)], RATE) for one in near_spans]
            removed += [measures.erle_db(call.mic[call.span(*one)], out[call.span(*one)]) for one in echo_spans]
        found["lost_db"][name] = max(lost)
        if removed:
            found["erle_db"][name] = float(np.mean(removed))
    return found

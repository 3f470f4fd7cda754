"""A microphone that is played in its own room, at a loop gain of 0 dB, which howls with no canceller.

Each delay gives the output's level against the voice's, in the call where they are furthest apart.
"""

from pathlib import Path

import numpy as np

from benchmarks import systems
from benchmarks.talkers import Talkers
from simulation.own_voice import fed_back
from simulation.signals import RATE, delayed, erle_db

CALL_S, VOICE_FROM_S = 12, 0.5
DELAYS_MS = (20, 50, 100, 200)


def score(system: str, root: Path | None, seeds: list[int]) -> dict[str, dict[str, float]]:
    """Return {measure: {delay: value}}."""
    return {
        measure: {
            f"{delay_ms} ms": max((_level_db(system, root, seed, delay_ms, moves_s) for seed in seeds), key=abs)
            for delay_ms in DELAYS_MS
        }
        for measure, moves_s in (("level_db", np.inf), ("level_db_over_a_move", CALL_S / 2))
    }


def _level_db(system: str, root: Path | None, seed: int, delay_ms: float, moves_s: float) -> float:
    phrase = Talkers(root, seed).phrase("near", CALL_S - VOICE_FROM_S)
    voice, step = delayed(phrase, round(VOICE_FROM_S * RATE), CALL_S * RATE), systems.open_stream(system, RATE).step
    return erle_db(fed_back(step, voice, np.random.default_rng(seed), delay_ms, moves_s), voice)

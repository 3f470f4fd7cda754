"""An hour of far-end speech in which something random goes wrong about every ten seconds.

    python -m benchmarks endurance aec3 aec:linear aec

The last ten minutes repeat the first, sample for sample, so they differ only in what the canceller has been through.
"""

from pathlib import Path

import numpy as np

from benchmarks import measures, systems
from benchmarks.talkers import Talkers
from simulation.calls import Call, Scene
from simulation.mishaps import random_mishaps, suffer
from simulation.signals import RATE

STRETCH_S, STRETCHES = 600, (0, 1, 2, 3, 4, 0)
MEAN_GAP_S = 10
TURN_S, PAUSE_S = 6.0, 1.5


def score(system: str, root: Path | None, seeds: list[int]) -> dict[str, dict[str, float]]:
    """Return the share of the time with echo in which some is heard, for each ten minutes, as a mean over the seeds."""
    leaks = np.mean([_leaks(system, root, seed) for seed in seeds], axis=0)
    return {"leak_percent": {f"from minute {10 * index}": float(leak) for index, leak in enumerate(leaks)}}


def _leaks(system: str, root: Path | None, seed: int) -> list[float]:
    stream, leaks = systems.open_stream(system, RATE, 1), []
    for number in STRETCHES:
        call = _render(root, 10 * seed + number)
        out = np.roll(systems.feed(stream, call.mic, call.ref, RATE // 100), -stream.latency_samples)
        leaks.append(measures.leak_percent(measures.frames(call.mic, RATE), measures.frames(out, RATE)))
    return leaks


def _render(root: Path | None, seed: int) -> Call:
    rng, far = np.random.default_rng(seed), Talkers(root, seed).speech("far", STRETCH_S)
    far = np.clip(far, -1, 1) * (np.arange(len(far)) / RATE % (TURN_S + PAUSE_S) < TURN_S)
    outcome = suffer(rng, far, random_mishaps(rng, STRETCH_S, MEAN_GAP_S))
    return Scene().mix(outcome.ref, outcome.echo, np.zeros(len(far)), rng)

"""Conversations of a minute in which something random goes wrong about every ten seconds.

They are rated as the far end would: for how much of the time it hears itself, and how the near end sounds over it.
"""

from pathlib import Path

import numpy as np
from scipy import ndimage

from benchmarks import measures, systems
from benchmarks.talkers import Talkers
from simulation.calls import Call, Scene
from simulation.devices import drifted
from simulation.mishaps import KINDS, random_mishaps, suffer
from simulation.signals import Array, Random, delayed, lost_db
from simulation.voice_rating import voice_pesq

CALL_S, CALLS_A_SEED, MEAN_GAP_S = 60, 10, 10
DRIFTING_SHARE, MOST_DRIFT_PPM = 0.3, 150
EVENTS = [kind for kind in KINDS if kind != "earpiece"]  # That could leave a whole call with no echo to rate.


def score(system: str, root: Path | None, seeds: list[int]) -> dict[str, dict[str, float]]:
    """Return {measure: {call: value}}. `render(root, int(call))` gives a call again."""
    found: dict[str, dict[str, float]] = {"leak_percent": {}, "pesq": {}, "lost_db": {}}
    for number in (100 * seed + index for seed in seeds for index in range(CALLS_A_SEED)):
        call = render(root, number)
        out = systems.run(system, call.mic, call.ref, call.rate)
        echo, voice, left = (measures.frames(sound, call.rate) for sound in (call.mic - call.wanted, call.voice, out))
        talking = ndimage.binary_dilation(voice.any(axis=1))
        both = talking & ndimage.binary_closing(measures.is_audible(echo), iterations=3)
        found["leak_percent"][str(number)] = measures.leak_percent(echo[~talking], left[~talking])
        found["pesq"][str(number)] = voice_pesq(voice[both].ravel(), left[both].ravel(), call.rate)
        found["lost_db"][str(number)] = lost_db(voice[both].ravel(), left[both].ravel(), call.rate)
    return found | {"worst_leak_percent": {"call": max(found["leak_percent"].values())}}


def render(root: Path | None, number: int) -> Call:
    """Every fifth call is at 48 kHz."""
    rng, rate = np.random.default_rng(number), 48000 if number % 5 == 0 else 16000
    far, voice = _conversation(Talkers(root, number, rate), rng)
    played = far = np.clip(far, -1, 1)
    if rng.random() < DRIFTING_SHARE:
        played = delayed(drifted(far, rng.uniform(-MOST_DRIFT_PPM, MOST_DRIFT_PPM), rate), 0, len(far))
    outcome = suffer(rng, far, random_mishaps(rng, CALL_S, MEAN_GAP_S, EVENTS), rate, played)
    return Scene(rate=rate).mix(outcome.ref, outcome.echo, voice * outcome.mic_open, rng)


def _conversation(talkers: Talkers, rng: Random) -> tuple[Array, Array]:
    """(far end, near end). The near end cuts into every second turn."""
    rate, length = talkers.rate, CALL_S * talkers.rate
    far, near, turn, start_s = np.zeros(length), np.zeros(length), 0, rng.uniform(0, 1)
    while start_s < CALL_S - 3:
        far_s, near_s, overlap_s = rng.uniform(4, 7), rng.uniform(2, 3.5), 1.7 if turn % 2 else -0.3
        far += delayed(talkers.phrase("far", far_s, turn), round(start_s * rate), length)
        near += delayed(talkers.phrase("near", near_s, turn), round((start_s + far_s - overlap_s) * rate), length)
        turn, start_s = turn + 1, start_s + max(far_s, far_s - overlap_s + near_s) + rng.uniform(0.2, 0.8)
    return far, near

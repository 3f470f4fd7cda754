"""A voice in noise at 48 kHz, alone and over the far end's echo."""

from collections import defaultdict
from pathlib import Path

import numpy as np

from benchmarks import measures, recordings, systems
from benchmarks.talkers import Talkers
from simulation.calls import Scene
from simulation.signals import delayed, gain
from simulation.sources import LEVEL
from simulation.voice_rating import voice_pesq

RATE, CALL_S, VOICE_FROM_S = 48000, 14, 5
SNRS_DB = (0, 10, 20)


def score(system: str, root: Path | None, seeds: list[int]) -> dict[str, dict[str, float]]:
    """Return {measure: {noise: mean}}. Each seed takes the next signal-to-noise ratio."""
    found: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    talk = slice(VOICE_FROM_S * RATE, None)
    for index, (name, noise) in enumerate(recordings.noises(root, RATE).items()):
        for turn, seed in enumerate(10 * seed + index for seed in seeds):
            far, near = (Talkers(root, seed, RATE).speech(side, CALL_S) for side in ("far", "near"))
            voice = delayed(near, talk.start, len(far))
            room = voice + LEVEL * gain(-SNRS_DB[turn % len(SNRS_DB)]) * np.resize(noise, len(far))
            echo = Scene(rate=RATE).echo(far, np.random.default_rng(seed))
            for scene, mic, ref in (("alone", room, 0 * far), ("over_echo", room + echo, far)):
                out = systems.run(system, np.clip(mic, -1, 1), ref, RATE)[talk]
                found[f"{scene}_pesq"][name].append(voice_pesq(voice[talk], out, RATE))
                found[f"{scene}_dnsmos"][name].append(measures.overall_mos(out, RATE))
    return measures.means(found)

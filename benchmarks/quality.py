"""Scores on recordings of real devices in real rooms."""

from collections import defaultdict
from pathlib import Path

import numpy as np

from benchmarks import measures, recordings, systems
from benchmarks.ceiling import room_noise
from simulation.voice_rating import voice_pesq

CEILING = "ceiling"  # In place of a system's name. It is known only where the far end talks alone.
WORST_CLIPS = 3


def score(system: str, root: Path) -> dict[str, dict[str, float]]:
    """Return {measure: {clip: value}}. Every clip starts cold."""
    found: dict[str, dict[str, float]] = defaultdict(dict)
    for index, (name, mic, ref, rate) in enumerate(recordings.pairs(root, "farend?singletalk")):
        out = room_noise(mic, rate) if system == CEILING else systems.run(system, mic, ref, rate)
        found["far_erle_db"][name] = measures.erle_db(mic, out)
        found["far_echo_mos"][name] = measures.mos(mic, ref, out, "st", rate)[0]
        found["mixed_pesq"][name] = _talk_over(system, mic, ref, rate, root, index)
    if system != CEILING:
        for name, mic, ref, rate in recordings.pairs(root, "doubletalk"):
            echo, voice = measures.mos(mic, ref, systems.run(system, mic, ref, rate), "dt", rate)
            found["double_echo_mos"][name], found["double_voice_mos"][name] = echo, voice
        for name, mic, ref, rate in recordings.pairs(root, "nearend?singletalk"):
            found["near_voice_mos"][name] = measures.mos(mic, ref, systems.run(system, mic, ref, rate), "nst", rate)[1]
    rated = ("far_echo_mos", "double_echo_mos", "double_voice_mos")
    return found | {f"worst_{measure}": _worst(found[measure]) for measure in rated if measure in found}


def _worst(clips: dict[str, float]) -> dict[str, float]:
    return dict(sorted(clips.items(), key=lambda clip: clip[1])[:WORST_CLIPS])


def _talk_over(system: str, echo: np.ndarray, ref: np.ndarray, rate: int, root: Path, index: int) -> float:
    """Add a known voice, as loud as the real echo, to the clip's second half and rate what is left."""
    half = len(echo) // 2
    voice = np.zeros_like(echo)
    voice[half:] = recordings.speech(root, "near", 20, index, rate)[: len(echo) - half] * echo.std()
    mic = echo + voice
    gain = min(1.0, 0.99 / np.abs(mic).max())
    out = gain * (room_noise(echo, rate) + voice) if system == CEILING else systems.run(system, gain * mic, ref, rate)
    return voice_pesq(voice[half:], out[half:], rate)

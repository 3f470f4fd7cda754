"""Simulated calls, one for each way in which echo cancellers are known to fail their users.

A call lasts 24 s. The far end talks throughout, any event falls at 10 s, and the near end
talks for 7 s, usually the last. Each gives the ERLE in the scene's window and the PESQ of that voice.
"""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import measures, recordings, systems
from simulation import calls
from simulation.devices import overdriven
from simulation.sources import LEVEL, chords, upper_band
from simulation.voice_rating import voice_pesq

CALL_S, EVENT_S, VOICE_S = 24, 10, 7
AFTER_EVENT = (EVENT_S, EVENT_S + 3)


@dataclass(frozen=True, kw_only=True)
class Scene(calls.Scene):
    """The room, and also who talks in it and what is measured."""

    event_s: float = EVENT_S
    echo_level_from_s: float = EVENT_S
    window_s: tuple[float, float] | None = (8, 16)
    voice_from_s: int = CALL_S - VOICE_S
    voice_s: int = VOICE_S
    far_end_pauses: bool = False
    music: bool = False
    stereo: bool = False
    mic_db: float = 0

    @property
    def talk(self) -> slice:
        return slice(self.voice_from_s * self.rate, (self.voice_from_s + self.voice_s) * self.rate)


SCENES = {
    "steady": Scene(),
    "cold-start": Scene(window_s=(0, 2), delay_ms=150),
    "delay-0": Scene(delay_ms=0),
    "delay-600": Scene(delay_ms=600),
    "delay-950": Scene(delay_ms=950),
    "jump+2.5ms": Scene(window_s=AFTER_EVENT, jump_ms=2.5),
    "jump-40ms": Scene(window_s=AFTER_EVENT, jump_ms=-40),
    "drift+150ppm": Scene(drift_ppm=150),
    "drift-150ppm": Scene(drift_ppm=-150),
    "room-change": Scene(window_s=AFTER_EVENT, moves=True),
    "after-pause": Scene(window_s=(EVENT_S, EVENT_S + 1), far_end_pauses=True),
    "live-room": Scene(t60_s=0.7),
    "overdrive": Scene(loudspeaker=partial(overdriven, knee=2.5 * LEVEL)),
    "device-gate": Scene(gates=True, delay_ms=140),
    "music": Scene(music=True),
    "stereo": Scene(stereo=True),
    "loud-echo": Scene(echo_db=15),
    "quiet-mic": Scene(mic_db=-30),
    "headphones": Scene(window_s=None, echo_db=-200),
    "48kHz": Scene(rate=48000),
    # Muting whenever surprised would score well above. These two make it cost the voice.
    "talk-at-start": Scene(window_s=None, voice_from_s=0),
    "talk-over-jump": Scene(window_s=None, voice_from_s=EVENT_S - 1, jump_ms=20),
}


def score(system: str, root: Path | None, seeds: list[int]) -> dict[str, dict[str, float]]:
    """Return {measure: {scene: mean over the seeds}}."""
    runs = [_score_once(system, root, seed) for seed in seeds]
    return {
        measure: {name: float(np.mean([run[measure][name] for run in runs])) for name in scenes}
        for measure, scenes in runs[0].items()
    }


def _score_once(system: str, root: Path | None, seed: int) -> dict[str, dict[str, float]]:
    found: dict[str, dict[str, float]] = {"erle_db": {}, "pesq": {}}
    for index, (name, scene) in enumerate(SCENES.items()):
        mic, ref, voice = render(scene, root, seed * 100 + index)
        out = systems.run(system, mic, ref, scene.rate)
        if scene.window_s:
            window = slice(*(int(edge * scene.rate) for edge in scene.window_s))
            found["erle_db"][name] = measures.erle_db(mic[window], out[window])
        found["pesq"][name] = voice_pesq(voice[scene.talk], out[scene.talk], scene.rate)
    return found


def render(scene: Scene, root: Path | None, seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return (microphone, loudspeaker reference, near-end voice alone)."""
    rng = np.random.default_rng(seed)
    length, event = CALL_S * scene.rate, EVENT_S * scene.rate

    def talker(side: str, seconds: int, first: int) -> np.ndarray:
        clip = recordings.speech(root, side, seconds, first, scene.rate)
        return LEVEL * (clip + upper_band(clip, rng, scene.rate) if scene.rate > recordings.RATE else clip)

    far = chords(rng, CALL_S, scene.rate) if scene.music else talker("far", CALL_S, seed)
    if scene.far_end_pauses:
        far[4 * scene.rate : event] = 0
    ref = far
    if scene.stereo:
        other = talker("far", CALL_S, seed + 3)
        ref = np.stack([0.9 * far + 0.3 * other, 0.3 * far + 0.9 * other], axis=1)
    ref = np.clip(ref, -1, 1)
    echo = scene.echo(ref, rng)
    voice = np.zeros(length)
    voice[scene.talk] = talker("near", scene.voice_s, seed)
    call = scene.mix(ref, echo, voice, rng)
    call.mic *= min(10 ** (scene.mic_db / 20), 0.99 / np.abs(call.mic).max())
    return call.mic, call.ref, voice.astype(np.float32)

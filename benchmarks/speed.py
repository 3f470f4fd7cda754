"""Processor time of each system on the same call, taken in turns so that noise hits all alike."""

import time
from pathlib import Path

from benchmarks import stress, systems

ROUNDS = 5
SCENES = {
    "16k": stress.Scene(),
    "48k": stress.Scene(rate=48000),
    "double_talk_16k": stress.Scene(voice_from_s=0, voice_s=stress.CALL_S),
    "double_talk_48k": stress.Scene(voice_from_s=0, voice_s=stress.CALL_S, rate=48000),
}


def score(names: list[str], root: Path | None) -> dict[str, dict[str, float]]:
    """Return {system: {measure: value}}: seconds of audio per processor second, and added latency."""
    found: dict[str, dict[str, float]] = {name: {} for name in names}
    for label, scene in SCENES.items():
        mic, ref, _ = stress.render(scene, root, seed=0)
        rate, best = scene.rate, dict.fromkeys(names, float("inf"))
        for _ in range(ROUNDS):
            for name in names:
                stream = systems.open_stream(name, rate)
                start = time.process_time()
                systems.feed(stream, mic, ref, rate // 100)
                best[name] = min(best[name], time.process_time() - start)
                found[name][f"latency_ms_{rate // 1000}k"] = 1000 * stream.latency_samples / rate
        for name in names:
            found[name][f"x_real_time_{label}"] = stress.CALL_S / best[name]
    return found

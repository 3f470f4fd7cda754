"""A call's first seconds of echo, when it starts from a saved room that is right, outdated or wrong.

python -m benchmarks.saved_rooms [--calls 200] [--recordings FOLDER]
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks import measures
from benchmarks.talkers import Talkers
from simulation.calls import Scene, call
from simulation.signals import RATE

PRESETS = ("linear", "default")
LEARNING_S, PAUSE_S, FIRST_S = 12, 0.5, 2
DELAYS_MS, T60S_S, VOLUMES_DB = (5, 400), (0.15, 0.5), (-9, 9)
DISTANT_TAIL = 30  # With so little direct sound, a path has nothing in common with a laptop's.
NOTICEABLE_DB = 1
COLD = "nothing"


def first_erles_db(preset: str, root: Path | None, seed: int) -> dict[str, float]:
    """Return {where the given room was learned: the call's ERLE}. One seed gives one room, whatever is said in it."""
    rng, talkers = np.random.default_rng(seed), Talkers(root, seed)
    scene, other = (Scene(delay_ms=rng.uniform(*DELAYS_MS), t60_s=rng.uniform(*T60S_S)) for _ in range(2))
    outdated = replace(scene, delay_ms=other.delay_ms, echo_db=rng.uniform(*VOLUMES_DB))
    other_seed, far = int(rng.integers(1 << 20, 1 << 30)), talkers.speech("far", LEARNING_S)
    rooms = {COLD: None} | {
        name: call(room_seed, ref=far, **vars(earlier)).run(preset).canceller.room
        for name, room_seed, earlier in (
            ("the same room", seed, scene),
            ("the same room, at another delay and volume", seed, outdated),
            ("another room, on the same laptop", other_seed, other),
            ("another room, with a distant loudspeaker", other_seed, replace(other, tail=DISTANT_TAIL)),
        )
    }
    now = call(seed, ref=np.pad(talkers.phrase("near", FIRST_S + 1), (round(PAUSE_S * RATE), 0)), **vars(scene))
    onset_s = PAUSE_S + scene.delay_ms / 1000
    first = now.span(onset_s, onset_s + FIRST_S)
    return {name: measures.erle_db(now.mic[first], now.run(preset, room=rooms[name]).out[first]) for name in rooms}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--calls", type=int, default=200)
    parser.add_argument("--recordings", type=Path, help="a folder with the AEC Challenge's speech")
    args = parser.parse_args()
    print(f"| Preset | Starts from | ERLE | Calls over {NOTICEABLE_DB} dB worse than from {COLD} | The most lost |")
    print("| --- | --- | --- | --- | --- |")
    for preset in PRESETS:
        calls = [first_erles_db(preset, args.recordings, seed) for seed in range(max(args.calls, 1))]
        for name in calls[0]:
            losses_db = np.array([erles_db[COLD] - erles_db[name] for erles_db in calls])
            print(
                f"| {preset} | {name} | {np.mean([erles_db[name] for erles_db in calls]):.1f} dB "
                f"| {np.sum(losses_db > NOTICEABLE_DB)} | {max(losses_db.max(), 0):.1f} dB |",
                flush=True,
            )


if __name__ == "__main__":
    main()

"""The speed of the C library and the npm package, beside Python's canceller and AEC3 on the same call.

python -m tools.sdk linux-x86_64 web --out dist
python -m benchmarks.bindings dist
"""

import argparse
import resource
import subprocess
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from aec.common.audio import as_int16
from aec.native.targets import host
from benchmarks import systems
from simulation.calls import Call, call

ROUNDS, CALL_S, VOICE_FROM_S = 5, 24, 17


def in_python(name: str, scene: Call) -> float:
    stream, start = systems.open_stream(name, scene.rate), time.process_time()
    systems.feed(stream, scene.mic, scene.ref, scene.rate // 100)
    return time.process_time() - start


def in_c(example: Path, preset: str, scene: Call) -> float:
    """The whole of the example's run, with its start-up, reading and writing."""
    sound = as_int16(np.column_stack([scene.mic, scene.ref])).tobytes()
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run([example, str(scene.rate), preset], input=sound, stdout=subprocess.DEVNULL, check=True)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def in_node(package: Path, preset: str, scene: Call) -> float:
    script, sound = Path(__file__).with_name("node_speed.mjs"), np.concatenate([scene.mic, scene.ref]).tobytes()
    return float(subprocess.check_output(["node", script, package / "index.js", preset, str(scene.rate)], input=sound))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    with tempfile.TemporaryDirectory() as scratch:
        sdk, example = folder / host().name, Path(scratch, "clean_stream")
        sources = [sdk / "clean_stream.c", sdk / "lib/libsubband_aec.a"]
        subprocess.run(["cc", "-O2", f"-I{sdk / 'include'}", *sources, "-lm", "-o", example], check=True)
        timers: dict[str, Callable[[Call], float]] = {"AEC3": partial(in_python, "aec3")}
        for preset in ("default", "denoise", "linear"):
            timers[f"{preset} in Python"] = partial(in_python, f"aec:{preset}")
            timers[f"{preset} in C"] = partial(in_c, example, preset)
            timers[f"{preset} in Node"] = partial(in_node, folder / "web", preset)
        for rate in (16000, 48000):
            scene = call(seconds=CALL_S, rate=rate, voice_from_s=VOICE_FROM_S)
            best = np.min([[timer(scene) for timer in timers.values()] for _ in range(ROUNDS)], axis=0)
            for name, seconds in zip(timers, best, strict=True):
                print(f"{rate} Hz  {name:20}{CALL_S / seconds:6.0f} times real time{best[0] / seconds:7.2f} of AEC3")


if __name__ == "__main__":
    main()

"""Memory, threads and silence, each against a baseline from the same run.

python -m benchmarks.footprint
"""

import time
import timeit
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import aec
from simulation.calls import call

ROUNDS = 5


def megabytes(rate: int, preset: str) -> float:
    """Of each canceller after the first, which also builds the tables that all share."""
    aec.EchoCanceller(rate, preset)
    tracemalloc.start()
    cancellers = [aec.EchoCanceller(rate, preset) for _ in range(4)]
    used, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return used / len(cancellers) / 1e6


def making_ms(rate: int) -> float:
    """Of each canceller after the first."""
    return 1000 * min(timeit.repeat(lambda: aec.EchoCanceller(rate), number=1, repeat=ROUNDS))


def calls_s(mic: np.ndarray, ref: np.ndarray, threads: int, block: int) -> float:
    """Wall time for `threads` calls at once."""

    def feed(canceller: aec.EchoCanceller) -> None:
        for start in range(0, len(mic), block):
            canceller.process(mic[start : start + block], ref[start : start + block])

    def once() -> float:
        cancellers = [aec.EchoCanceller(16000) for _ in range(threads)]
        with ThreadPoolExecutor(threads) as pool:
            start = time.perf_counter()
            list(pool.map(feed, cancellers))
            return time.perf_counter() - start

    return min(once() for _ in range(ROUNDS))


def slowest_block_share() -> float:
    """The costliest 5 ms of a call at 48 kHz with a lock, a replay and a jump. Each block counts its best run."""
    scene, block, runs = call(seconds=10, rate=48000, delay_ms=950, jump_ms=-40, voice_from_s=0), 240, []
    for _ in range(ROUNDS):
        canceller, times = aec.EchoCanceller(scene.rate), [time.perf_counter()]
        for mic, ref in zip(scene.mic.reshape(-1, block), scene.ref.reshape(-1, block), strict=True):
            canceller.process(mic, ref)
            times.append(time.perf_counter())
        runs.append(np.diff(times))
    return float(np.min(runs, axis=0).max() * scene.rate / block)


def main() -> None:
    scene = call(seconds=60, voice_from_s=40)
    scene.run("default")
    for preset in ("default", "linear"):
        print(f"{preset}: {megabytes(16000, preset):.1f} MB at 16 kHz, {megabytes(48000, preset):.1f} MB at 48 kHz")
    print(f"making a canceller: {making_ms(16000):.0f} ms at 16 kHz, {making_ms(48000):.0f} ms at 48 kHz")
    for block in (160, 1600):
        one, two = (calls_s(scene.mic, scene.ref, threads, block) for threads in (1, 2))
        print(f"two threads against one, {block // 16} ms blocks: {2 * one / two:.2f}")
    print(f"slowest block, against its duration: {slowest_block_share():.2f}")
    speech_s, silence = calls_s(scene.mic, scene.ref, 1, 160), 0 * scene.ref
    for room, voice_from_s in (("a quiet room", None), ("a voice", 0)):
        mic = call(ref=silence, voice_from_s=voice_from_s).mic
        print(
            f"time with a silent reference and {room}, against speech: {calls_s(mic, silence, 1, 160) / speech_s:.2f}"
        )


if __name__ == "__main__":
    main()

"""The engine's processor time by stage, in milliseconds for each second of audio at 16 kHz.

    python -m benchmarks.stages [PRESET]

Each stage is repeated on a converged engine, so caches are warmer than in a call.
"""

import sys
import time
from collections.abc import Callable

import numba

import aec
from aec.dsp import delay_search, drift, filterbank, highpass, late_tail, multiband, shrink_rules
from aec.dsp.engine import Engine, array_runner
from aec.dsp.native import kernel
from aec.dsp.suppressor import features, network, stage
from tests.scenes import call

RATE, REPEATS = 16000, 2000
_engine_at = Engine.at


def _stages(engine: Engine) -> dict[str, tuple[float, Callable[..., object]]]:
    """{name: (calls a second, kernel of (engine, its linear stage, that stage's filter))}"""
    f = engine.linear.filter
    updates, filters, blocks = RATE / f.bank.bands, 1 + f.controlled, f.controlled * RATE / f.block
    hops, paired = engine.suppresses * 200, f.controlled
    return {
        "high-pass": (2 * blocks, lambda e, _, f: highpass.filter_in_place(e.mic_highpass, e.inputs[: f.block])),
        "analysis bank": (updates, lambda e, _, f: filterbank.split(f.bank, f.aligned, f.subbands, 0, f.time)),
        "errors and norms": (
            updates,
            lambda e, _, f: multiband.measure_errors(f.slow, f.scout.filter, paired, f.subbands, f.time, f.desired),
        ),
        "forward step": (
            updates,
            lambda e, _, f: multiband.forward_step(f.slow, f.scout.filter, paired, f.subbands, f.time),
        ),
        "shrink": (updates, lambda e, _, f: shrink_rules.shrink(f.slow.shrink_rule, f.slow.taps, 1.0)),
        "full-band filters": (
            filters * updates,
            lambda e, _, f: multiband.estimate_echo(f.slow, f.aligned, 0, f.bank.bands, f.echo),
        ),
        "late tail": (blocks, lambda e, _, f: (late_tail.adapt(f.tail, f.error, f.time), late_tail.predict(f.tail, 0))),
        "drift": (blocks, lambda e, linear, f: drift.steer(linear.tracker, f.error, f.estimate, f.time, 0.0)),
        "delay search, when awake": (
            blocks,
            lambda e, linear, f: delay_search.listen(linear.search, linear.mic, linear.ref, linear.search.time, 8),
        ),
        "suppressor": (hops, lambda e, linear, f: stage.finish_hop(e.suppressor, linear)),
        "  its features": (hops, lambda e, li, f: features.extract(e.suppressor.features, e.suppressor.frames, li)),
        "  its network": (
            hops,
            lambda e, _, f: network.infer(e.suppressor.network, e.suppressor.features.values, e.suppressor.gains),
        ),
    }


def _seconds_a_call(engine: Engine, step: Callable[..., object]) -> float:
    step = kernel(step)

    @numba.njit(error_model="numpy")
    def repeat(address: int) -> None:
        engine = _engine_at(address)
        for _ in range(REPEATS):
            step(engine, engine.linear, engine.linear.filter)

    return min(_timed(lambda: repeat(engine.address)) for _ in range(4)) / REPEATS


def _timed(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def main(preset: str = "default") -> None:
    scene, run = call(seconds=12), array_runner()
    engine = Engine(aec.load_config(preset), RATE, 1)
    whole = _timed(lambda: run(engine.address, scene.mic, scene.ref, scene.mic.copy())) / 12
    for name, (calls_a_second, step) in _stages(engine).items():
        if calls_a_second:
            print(f"{name:28}{1000 * calls_a_second * _seconds_a_call(engine, step):6.2f}")
    print(f"{'the whole engine':28}{1000 * whole:6.2f}")


if __name__ == "__main__":
    main(*sys.argv[1:])

"""The engine's processor time by stage, in milliseconds for each second of audio at 16 kHz.

    python -m benchmarks.stages [PRESET]

Each stage is repeated on a converged engine, so caches are warmer than in a call. The update's three passes are
counted at the full pace, though a settled filter leaves some out.
"""

import sys
import time
from collections.abc import Callable
from functools import partial

import aec
from aec.dsp.alignment import delay_search, drift
from aec.dsp.common import highpass
from aec.dsp.common.ring import put
from aec.dsp.engine import Engine, run
from aec.dsp.linear import late_tail, late_update
from aec.dsp.multiband import filterbank, fir, gain_rules, shrink_rules, update
from aec.dsp.suppressor import features, network
from aec.dsp.suppressor.stage import finish_hop
from aec.native import entry, kernel
from aec.native.lanes import LANES
from simulation.calls import call

RATE, REPEATS = 16000, 2000
HIGHPASS, BANK, ERRORS, STEP, SHRINK, FILTERS, TAIL, DRIFT, SEARCH, SUPPRESSOR, FEATURES, NETWORK = range(12)


def _stages(engine: Engine) -> dict[int, tuple[str, float]]:
    """Each stage's name, and how often it runs in a second."""
    f = engine.linear.filter
    updates, blocks, hops = RATE / f.bank.bands, f.controlled * RATE / f.block, engine.suppresses * 200
    return {
        HIGHPASS: ("high-pass", 2 * blocks),
        BANK: ("analysis bank", updates),
        ERRORS: ("gains, errors and norms", updates),
        STEP: ("forward step", updates),
        SHRINK: ("shrink", updates),
        FILTERS: ("full-band filters", RATE / LANES),
        TAIL: ("late tail", blocks),
        DRIFT: ("drift", blocks),
        SEARCH: ("delay search, when awake", blocks),
        SUPPRESSOR: ("suppressor", hops),
        FEATURES: ("  its features", hops / 2),
        NETWORK: ("  its network", hops / 2),
    }


@entry
def _repeat(engine: Engine, stage: int) -> None:
    for repeat in range(REPEATS):
        _run_stage(engine, stage, repeat)


@kernel
def _run_stage(engine: Engine, stage: int, repeat: int) -> None:
    linear, f = engine.linear, engine.linear.filter
    if stage == HIGHPASS:
        highpass.filter_in_place(engine.mic_highpass, engine.inputs[: f.block])
    elif stage == BANK:
        filterbank.split(f.bank, f.aligned, f.subbands, 0, f.time)
    elif stage == ERRORS:
        gain_rules.assign_gains(f.gain_rule, f.main.fir.taps)
        update.measure_errors(f.main, f.shadow.filter, f.controlled, f.gain_rule.gains, f.subbands, f.time, f.desired)
    elif stage == STEP:
        update.forward_step(f.main, f.shadow.filter, f.controlled, f.gain_rule.gains, f.subbands, f.time)
    elif stage == SHRINK:
        shrink_rules.shrink(f.shrink_rule, f.main.fir.taps, 1.0)
    elif stage == FILTERS:
        own, twin = fir.estimate_echo(f.main.fir, f.shadow.filter.fir, f.controlled, f.aligned, f.time)
        put(f.difference, 0, f.time, twin - own)
    elif stage == TAIL:
        late_update.adapt(f.tail, f.error, f.time, f.path_energy, 1.0)
        late_tail.predict(f.tail, 0)
    elif stage == DRIFT:
        drift.track(linear.tracker, f.error, f.estimate, f.time, 0.0, 0.0)
    elif stage == SEARCH:
        search = engine.recovery.new_echo.search
        delay_search.update(search, linear.mic, linear.ref, search.time, delay_search.SLOW_LOOK_FRAMES, False)
    elif stage == SUPPRESSOR:
        finish_hop(
            engine.suppressor, linear.now - repeat % 2 * engine.suppressor.hop, linear.mic, linear.ref, engine.status
        )
    elif stage == FEATURES:
        features.extract(engine.suppressor.features, engine.suppressor.frames, engine.suppressor.treble, engine.status)
    else:
        network.infer(
            engine.suppressor.network, engine.suppressor.features.values, engine.suppressor.features.call_values
        )


def _timed(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def main(preset: str = "default") -> None:
    scene, engine = call(seconds=12), Engine(aec.load_config(preset), RATE, 1)
    whole = _timed(lambda: run(engine, scene.mic, scene.ref, scene.mic.copy())) / 12
    for stage, (name, calls_a_second) in _stages(engine).items():
        if calls_a_second:
            seconds = min(_timed(partial(_repeat, engine, stage)) for _ in range(4)) / REPEATS
            print(f"{name:28}{1000 * calls_a_second * seconds:6.2f}")
    print(f"{'the whole engine':28}{1000 * whole:6.2f}")


if __name__ == "__main__":
    main(*sys.argv[1:])

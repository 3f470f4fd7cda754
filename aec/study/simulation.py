"""Runs the product's engine against a known echo path, and measures its taps at every update."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np
from scipy import signal

from aec.config import ConfigSource, load_config
from aec.config.settings import Config
from aec.dsp.control.deviation import follow_deviation
from aec.dsp.engine import Engine
from aec.dsp.multiband.filterbank import analysis_filters
from aec.errors import AecError
from aec.native import Samples
from aec.study.paths import Array
from aec.study.scenario import Scenario

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

RATE = 8000  # Of G.168. The paper's algorithms count samples, so only the limit of 1 s of tail depends on it.
DIVERGED = 1e6  # A run whose deviation reaches this times the path's energy is stopped, and keeps that deviation.


def simulate(config: ConfigSource, scenario: Scenario, updates: int, trials: int = 100, seed: int = 0) -> Array:
    """The MSD after each of `updates` updates, as the mean of `trials` runs of the engine on all cores.

    The filter is as long as the path. Its histories are full when it starts, as the theory assumes.
    """
    config = load_config(config)
    return mean_deviations([config], scenario, updates * config.filter.bands, trials, seed)[0]


def mean_deviations(
    configs: Sequence[Config],
    scenario: Scenario,
    samples: int,
    trials: int,
    seed: int = 0,
    later_path: Array | None = None,
) -> list[Array]:
    """Each config's MSD curve, all on the same signals. `later_path` takes over halfway."""
    if samples < 1 or trials < 1 or seed < 0:
        raise AecError("A simulation needs at least one update, at least one trial, and a seed of 0 or more.")
    paths = [scenario.path] if later_path is None else [scenario.path, later_path]
    configs = [load_config(config, {"filter.taps": scenario.path.size}) for config in configs]
    bands = [config.filter.bands for config in configs]
    period = int(np.lcm.reduce(bands))
    lead_in = -(-(scenario.path.size + analysis_filters(max(bands)).shape[1]) // period) * period

    def trial(number: int) -> list[Samples]:
        ref, noise = scenario.draw(np.random.default_rng([seed, number]), lead_in + samples)
        mic = echo_of(ref, paths, lead_in + samples // 2) + noise
        return [deviations(config, mic, ref, paths, lead_in) for config in configs]

    sums = [np.zeros(samples // count) for count in bands]
    for curves in on_all_cores(trial, range(trials)):
        for running, curve in zip(sums, curves, strict=True):
            running += curve
    return [running / trials for running in sums]


def echo_of(ref: Array, paths: Sequence[Array], change: int = 0) -> Array:
    """`ref` through the first path up to the sample `change`, and through the last from there on."""
    echoes = [signal.oaconvolve(ref, path)[: ref.size] for path in paths]
    return np.concatenate([echoes[0][:change], echoes[-1][change:]])


def deviations(config: Config, mic: Array, ref: Array, paths: Sequence[Array], lead_in: int = 0) -> Samples:
    """One run's squared deviation after each update. The `paths` share the run equally.

    The first `lead_in` samples only fill the histories.
    """
    engine = Engine(config, max(RATE, paths[0].size), 1)
    main = engine.linear.filter.main
    if engine.linear.filter.controlled or engine.linear.searches or main.fir.length != paths[0].size:
        raise AecError("The study measures the paper's structure alone. Start from one of its presets, such as pnsaf.")
    near, far = mic.astype(np.float32), ref.astype(np.float32)
    curve = np.empty(mic.size // main.bands, np.float32)
    skipped = done = lead_in // main.bands

    def advance(start: int, part: Samples, path: Array) -> None:
        at = start * main.bands
        follow_deviation(
            engine, main, near[at:], far[at:], main.fir.stored(path[None]), part, DIVERGED * float(path @ path)
        )

    step_size, main.step_size = main.step_size, 0.0
    advance(0, curve[:skipped], paths[0])
    main.step_size = step_size
    for path, part in zip(paths, np.array_split(curve[skipped:], len(paths)), strict=True):
        advance(done, part, path)
        done += part.size
    return curve[skipped:]


def on_all_cores(work: Callable[[Item], Outcome], items: Iterable[Item]) -> Iterator[Outcome]:
    """`map` on threads, in order, so that no result depends on the number of cores."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    with ThreadPoolExecutor(cores) as pool:
        yield from pool.map(work, items)

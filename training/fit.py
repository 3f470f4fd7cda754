"""Trains the networks on calls that are mixed as it goes.

Each worker is a process with calls of its own, and they share their gradients. That scales better than threads. Other
processes mix the calls, in the time that the workers leave. A GPU needs one worker, and all other cores mix for it.
"""

import os
import sys
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np
import torch
from torch import Tensor, distributed
from torch.utils.data import DataLoader, Dataset

from aec.dsp.suppressor.frames import FRAME_S
from simulation.signals import Array
from training import pool, step
from training.checkpoint import Checkpoint
from training.examples import CHUNK, Examples
from training.loss import WEIGHTS
from training.model import MEMORY, Model

POOL_CALLS = {"cpu": 4000, "cuda": 8000}  # Over all workers. A thousand take 2.3 GB of the device's memory.
PLAYS = {"cpu": 2, "cuda": 13}  # A processor mixes a call in the time that it takes to learn from it once.
VALIDATION_CALLS, VALIDATED_AT_ONCE = 400, 32  # Over all workers.
WARM_UP_STEPS = 200  # After each start.
# After this many steps for each call in a step, the learning rate goes as 1 / sqrt(step), since gradients are noisy.
FULL_RATE_STEPS = 160
COOL_DOWN = 0.5  # Over this last share of the steps it also falls evenly to zero.
CHECKPOINT_STEPS, VALIDATION_STEPS = 250, 2500


class Setup(NamedTuple):
    """Where and on what a run goes on. It may differ each time."""

    work: Path  # Holds the decoded corpus.
    checkpoint: Path
    device: str
    workers: int
    mixers: int  # For each worker.


def fit(worker: int, setup: Setup, run: Checkpoint) -> None:
    """One worker's part, from `run.step` to the end. The first worker writes the checkpoints."""
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    torch.backends.cuda.matmul.allow_tf32 = True
    held_out = range(worker, VALIDATION_CALLS, setup.workers)
    validation = _mixed(Examples(setup.work, [], validation=True), held_out, setup)
    seed = [run.seed, run.step, worker]  # No call comes twice, however often the run is stopped.
    examples = _mixed(Examples(setup.work, seed, validation=False), range(sys.maxsize), setup)
    meeting = distributed.FileStore(str(setup.work / "meeting"), setup.workers)
    distributed.init_process_group("gloo", store=meeting, rank=worker, world_size=setup.workers)
    model, rate = Model().to(setup.device), torch.zeros((), device=setup.device)
    model.adopt(run.weights)
    learn, validation_calls = step.learner(model, rate), list(validation)
    size, calls = POOL_CALLS[setup.device] // setup.workers, run.calls // setup.workers
    memory, new_hours = torch.zeros(size, MEMORY, device=setup.device), 0.0
    first_step, started = run.step, time.monotonic()
    for chunks in pool.chunks(examples, size, calls, PLAYS[setup.device], np.random.default_rng(seed)):
        run.step += 1
        rate.fill_(learning_rate(run, first_step))
        play(learn, chunks, memory)
        new_hours += chunks.is_new.sum() * CHUNK * FRAME_S / 3600
        is_last = run.step == run.steps
        if is_last or run.step % CHECKPOINT_STEPS == 0:
            run.hours += setup.workers * float(step.over_workers(torch.tensor(new_hours)))
            new_hours = 0.0
            if is_last or run.step % VALIDATION_STEPS == 0:
                run.curve.append([run.step, run.hours, *_validate(model, validation_calls, setup)])
            if worker == 0:
                _save(run, model, setup.checkpoint, (time.monotonic() - started) / (run.step - first_step))
        if is_last:
            break
    distributed.destroy_process_group()


def learning_rate(run: Checkpoint, first_step: int) -> float:
    warm_up = min((run.step - first_step) / WARM_UP_STEPS, 1)
    decay = min(FULL_RATE_STEPS * run.calls / run.step, 1) ** 0.5
    cool_down = min((run.steps + 1 - run.step) / (COOL_DOWN * run.steps), 1)
    return run.learning_rate * warm_up * decay * cool_down


def play(advance: step.Advance, chunks: pool.Chunks[Tensor], memory: Tensor) -> None:
    """Each call keeps its LSTM memory from one chunk to the next, in its place's row of `memory`."""
    places, begins = (
        torch.from_numpy(array).to(memory.device, non_blocking=True) for array in (chunks.places, chunks.begins)
    )
    memory[places] = advance(torch.stack(chunks.parts, 1), memory[places].masked_fill_(begins[:, None], 0))


def describe(row: list[float]) -> str:
    """A row of the learning curve."""
    number, hours, *terms = row
    return f"step {number:.0f}, {hours:.1f} h of calls: validation {np.dot(terms, WEIGHTS):.4f} {np.round(terms, 4)}"


def as_bytes(example: Array) -> Array:
    """As [frame, byte], since PyTorch has no records."""
    return example[:, None].view(np.uint8)


def _mixed(examples: Examples, numbers: range, setup: Setup) -> Iterable[Tensor]:
    """Mixing starts at once. Only a GPU's calls come as tensors, since each would keep a file open while it is held."""
    collate: Callable[[Any], Any] = _as_tensor if setup.device == "cuda" else as_bytes
    loader = DataLoader(
        cast(Dataset[Array], examples),
        batch_size=None,
        sampler=numbers,
        num_workers=setup.mixers,
        collate_fn=collate,
        pin_memory=setup.device == "cuda",
        worker_init_fn=_lower_priority,
        multiprocessing_context="fork",
        prefetch_factor=32,
    )
    return (torch.as_tensor(example).to(setup.device, non_blocking=True) for example in loader)


def _as_tensor(example: Array) -> Tensor:
    return torch.from_numpy(as_bytes(example))


def _lower_priority(mixer: int) -> None:
    os.nice(10)


@torch.no_grad()
def _validate(model: Model, validation: list[Tensor], setup: Setup) -> list[float]:
    calls, found = VALIDATED_AT_ONCE // setup.workers, []

    def rate(frames: Tensor, memory: Tensor) -> Tensor:
        terms, memory = step.forward(model, frames, memory)
        found.append(terms)
        return memory

    memory = torch.zeros(calls, MEMORY, device=setup.device)
    for chunks in pool.chunks(validation, calls, calls, 1, np.random.default_rng(0)):
        play(rate, chunks, memory)
    return step.over_workers(torch.stack(found).mean(0)).tolist()


def _save(run: Checkpoint, model: Model, path: Path, step_s: float) -> None:
    run.weights = model.export()
    if not all(np.isfinite(array).all() for array in run.weights.values()):
        raise FloatingPointError(f"The weights are no longer finite. {path} holds the last good ones.")
    run.save(path)
    is_validated = run.curve and run.curve[-1][0] == run.step
    progress = describe(run.curve[-1]) if is_validated else f"step {run.step}"
    print(f"{progress}; about {(run.steps - run.step) * step_s / 60:.0f} minutes to go", flush=True)

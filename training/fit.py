"""Trains the networks on calls that are mixed as it goes.

Each worker is a process with calls of its own, and they share their gradients. That scales better than threads. Other
processes mix the calls, in the time that the workers leave.
"""

import os
import sys
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple, cast

import numpy as np
import torch
from torch import Tensor, distributed
from torch.utils.data import DataLoader, Dataset

from aec.dsp.suppressor.frames import FRAME_S
from simulation.signals import Array
from training import pool
from training.checkpoint import Checkpoint
from training.examples import FEATURE_SCALE, FRAME, Examples
from training.loss import WEIGHTS, losses
from training.model import MEMORY, Model
from training.muon import Muon

CALLS_A_STEP = 32  # Over all workers.
POOL_CALLS = 4000  # Over all workers. They take 9 GB.
PLAYS = 2  # Mixing a call costs as much as learning from it once.
VALIDATION_CALLS = 400
WARM_UP_STEPS = 200  # After each start.
FULL_RATE_STEPS = 5000  # After these the learning rate goes as 1 / sqrt(step), since the gradients are noisy.
COOL_DOWN = 0.5  # Over this last share of the steps it also falls evenly to zero.
WEIGHT_DECAY = 0.02
CHECKPOINT_STEPS, VALIDATION_STEPS = 250, 2500

_losses = torch.compile(losses, dynamic=False)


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
    held_out = range(worker, VALIDATION_CALLS, setup.workers)
    validation = list(_mixed(Examples(setup.work, [], validation=True), held_out, setup.mixers))
    seed = [run.seed, run.step, worker]  # No call comes twice, however often the run is stopped.
    examples = _mixed(Examples(setup.work, seed, validation=False), range(sys.maxsize), setup.mixers)
    meeting = distributed.FileStore(str(setup.work / "meeting"), setup.workers)
    distributed.init_process_group("gloo", store=meeting, rank=worker, world_size=setup.workers)
    model = Model().to(setup.device)
    model.adopt(run.weights)
    optimizers, weights = _optimizers(model), torch.tensor(WEIGHTS, device=setup.device)
    size, calls, new_hours = POOL_CALLS // setup.workers, CALLS_A_STEP // setup.workers, torch.zeros(1)
    chunks = _counted(pool.chunks(examples, size, calls, PLAYS, np.random.default_rng(seed)), new_hours)
    first_step, started = run.step, time.monotonic()
    for terms in chunk_losses(model, chunks, size):
        run.step += 1
        _step(model, optimizers, terms @ weights, learning_rate(run, first_step))
        is_last = run.step == run.steps
        if is_last or run.step % CHECKPOINT_STEPS == 0:
            run.hours += setup.workers * float(_mean(new_hours))
            new_hours.zero_()
            if is_last or run.step % VALIDATION_STEPS == 0:
                run.curve.append([run.step, run.hours, *_validate(model, validation, calls)])
            if worker == 0:
                _save(run, model, setup.checkpoint, (time.monotonic() - started) / (run.step - first_step))
        if is_last:
            break
    distributed.destroy_process_group()


def learning_rate(run: Checkpoint, first_step: int) -> float:
    warm_up = min((run.step - first_step) / WARM_UP_STEPS, 1)
    decay = min(FULL_RATE_STEPS / run.step, 1) ** 0.5
    cool_down = min((run.steps + 1 - run.step) / (COOL_DOWN * run.steps), 1)
    return run.learning_rate * warm_up * decay * cool_down


def chunk_losses(model: Model, chunks: Iterable[pool.Chunks], pool_size: int) -> Iterator[Tensor]:
    """Each call keeps its LSTM memory from one chunk to the next."""
    device = next(model.parameters()).device
    memory = torch.zeros(pool_size, MEMORY, device=device)
    for frames, places, begins, _ in chunks:
        batch = {name: torch.from_numpy(np.ascontiguousarray(frames[name])).to(device) for name in FRAME.names or ()}
        features, call_features = (batch[name].float().div_(FEATURE_SCALE) for name in ("features", "call_features"))
        memory[places[begins]] = 0
        outputs, against_noise, memory[places] = model(features, call_features, memory[places])
        yield _losses(outputs, against_noise, batch)


def describe(row: list[float]) -> str:
    """A row of the learning curve."""
    step, hours, *terms = row
    return f"step {step:.0f}, {hours:.1f} h of calls: validation {np.dot(terms, WEIGHTS):.4f} {np.round(terms, 4)}"


def _mixed(examples: Examples, numbers: range, mixers: int) -> Iterator[Array]:
    loader = DataLoader(
        cast(Dataset[Array], examples),
        batch_size=None,
        sampler=numbers,
        num_workers=mixers,
        collate_fn=np.asarray,  # Not as tensors, which would each keep a file open.
        worker_init_fn=_lower_priority,
        multiprocessing_context="fork",
        prefetch_factor=32,
    )
    return iter(loader)


def _lower_priority(mixer: int) -> None:
    os.nice(10)


def _counted(chunks: Iterable[pool.Chunks], hours: Tensor) -> Iterator[pool.Chunks]:
    """Add to `hours` the sound that the networks meet for the first time."""
    for step in chunks:
        hours += len(step.frames) * step.is_new.sum() * FRAME_S / 3600
        yield step


@torch.no_grad()
def _validate(model: Model, validation: list[Array], calls: int) -> list[float]:
    chunks = pool.chunks(validation, calls, calls, 1, np.random.default_rng(0))
    return _mean(torch.stack(list(chunk_losses(model, chunks, calls))).mean(0)).tolist()


def _save(run: Checkpoint, model: Model, path: Path, step_s: float) -> None:
    run.weights = model.export()
    if not all(np.isfinite(array).all() for array in run.weights.values()):
        raise FloatingPointError(f"The weights are no longer finite. {path} holds the last good ones.")
    run.save(path)
    is_validated = run.curve and run.curve[-1][0] == run.step
    progress = describe(run.curve[-1]) if is_validated else f"step {run.step}"
    print(f"{progress}; about {(run.steps - run.step) * step_s / 3600:.1f} h to go", flush=True)


def _step(model: Model, optimizers: list[torch.optim.Optimizer], loss: Tensor, rate: float) -> None:
    parameters = list(model.parameters())
    gradient = _mean(torch.cat([part.ravel() for part in torch.autograd.grad(20 * loss, parameters)]))
    gradient /= gradient.norm().clamp(min=1)
    for parameter, part in zip(parameters, gradient.split([one.numel() for one in parameters]), strict=True):
        parameter.grad = part.view_as(parameter)
    for optimizer in optimizers:
        optimizer.param_groups[0]["lr"] = rate
        optimizer.step()


def _mean(values: Tensor) -> Tensor:
    """Over the workers."""
    distributed.all_reduce(values)
    return values / distributed.get_world_size()


def _optimizers(model: Model) -> list[torch.optim.Optimizer]:
    """Muon for the hidden matrices, where it learns faster than Adam, and Adam for the rest."""
    matrices: list[Tensor] = []
    rest: list[Tensor] = []
    for name, parameter in model.named_parameters():
        (rest if "bias" in name or "head" in name else matrices).append(parameter)
    return [Muon(matrices, WEIGHT_DECAY), torch.optim.AdamW(rest, betas=(0.9, 0.98), weight_decay=0)]

"""Trains the network on stored examples, with checkpoints, and keeps the best on validation calls.

Each worker is a process with calls of its own, and they share their gradients. That scales better than threads.
"""

import itertools
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, distributed

from simulation.signals import Array
from training.examples import FEATURE_SCALE, FRAME
from training.loss import WEIGHTS, Batch, losses
from training.model import Model
from training.muon import Muon
from training.run import Run

CHUNK = 32  # Frames that one step runs through.
STREAMS = 16  # Calls in a worker's step. Each keeps its LSTM memory from one chunk to the next.
GROUPS = 8  # Of such streams, which take turns: steps on the same calls in a row teach far less.
LEARNING_RATE = 3e-3
REFINING_RATE = 1.5e-3
REFINED_SHARES = (0.5, 0.75, 1.0)  # Of the result, tried on the validation calls. The rest is the starting weights.
WARM_UP_STEPS = 50
COOL_DOWN = 0.8  # The share of the steps over which the rate falls to zero.
WEIGHT_DECAY = 0.02
CHECKPOINT_STEPS = 3000
VALIDATION_NOISE = 0.05  # The loss moves by about this share from one late checkpoint to the next.

_losses = torch.compile(losses, dynamic=False)


def fit(worker: int, run: Run, model: Model, training: list[Array], validation: list[Array]) -> None:
    """Train, from the checkpoint in `run.work` if there is one. The best model so far is best.pt there."""
    torch.set_flush_denormal(True)
    distributed.init_process_group(
        "gloo", (run.work / "meeting").resolve().as_uri(), rank=worker, world_size=run.workers
    )
    optimizers, weights = _optimizers(model), torch.tensor(WEIGHTS)
    done, best, checkpoint = 0, np.inf, run.work / "checkpoint.pt"
    if run.start:
        model.adopt(np.load(run.start))
    if checkpoint.exists():
        model_state, optimizer_states, done, best = torch.load(checkpoint)
        model.load_state_dict(model_state)
        for optimizer, state in zip(optimizers, optimizer_states, strict=True):
            optimizer.load_state_dict(state)
    if worker == 0:
        print(f"step {done} of {run.cycle_ends[-1]}; a checkpoint follows every {CHECKPOINT_STEPS}", flush=True)
    started = time.monotonic()
    while done < run.cycle_ends[-1]:
        end = min(step for step in run.cycle_ends if step > done)
        # Each stretch has its own seed, so a resumed run goes on exactly as an unbroken one would.
        order = np.random.default_rng([run.seed, done]).permutation(len(training))[worker :: run.workers]
        calls = (training[index] for index in itertools.cycle(order))
        groups = [_chunk_losses(model, calls) for _ in range(GROUPS)]
        for _ in range(min(CHECKPOINT_STEPS, end - done)):
            terms, done = next(groups[done % GROUPS]), done + 1
            share = min(done / WARM_UP_STEPS, 1, (end + 1 - done) / end / COOL_DOWN)
            _step(model, optimizers, terms @ weights, (REFINING_RATE if run.start else LEARNING_RATE) * share)
        with torch.no_grad():
            terms = _mean(torch.stack(list(_chunk_losses(model, validation[worker :: run.workers]))).mean(0))
        if worker == 0:
            if (score := float(terms @ weights)) < best:
                best = score
                _save(model.state_dict(), run.work / "best.pt")
            _save([model.state_dict(), [optimizer.state_dict() for optimizer in optimizers], done, best], checkpoint)
            print(
                f"step {done}: validation {score:.5f} {terms.numpy().round(4)}, {time.monotonic() - started:.0f} s",
                flush=True,
            )
    distributed.destroy_process_group()


def choose(run: Run, validation: list[Array]) -> Model:
    """The last checkpoint, whose weights have settled, unless the best is clearly better on the validation calls."""
    best, last = Model(), Model()
    best.load_state_dict(torch.load(run.work / "best.pt"))
    last.load_state_dict(torch.load(run.work / "checkpoint.pt")[0])
    scores = _score(best, validation), _score(last, validation)
    print("validation: {:.5f} for the best checkpoint, {:.5f} for the last".format(*scores))
    model = best if scores[0] * (1 + VALIDATION_NOISE) < scores[1] else last
    return _best_average(model, run.start, validation) if run.start else model


def _best_average(refined: Model, start: Path, validation: list[Array]) -> Model:
    """Refined weights stay close to their start, and a weighted mean of the two errs less than either."""
    first, second, averages = np.load(start), refined.export(), []
    for share in REFINED_SHARES:
        model = Model()
        model.adopt({name: share * second[name] + (1 - share) * first[name].astype(np.float32) for name in second})
        averages.append((_score(model, validation), model))
        print(f"validation: {averages[-1][0]:.5f} with {share:.0%} of the refined weights")
    return min(averages, key=lambda scored: scored[0])[1]


@torch.no_grad()
def _score(model: Model, validation: list[Array]) -> float:
    """Rounds the model's weights to the half precision in which they ship."""
    model.adopt({name: array.astype(np.float16) for name, array in model.export().items()})
    return float(torch.stack(list(_chunk_losses(model, validation))).mean(0) @ torch.tensor(WEIGHTS))


def _step(model: Model, optimizers: list[torch.optim.Optimizer], loss: Tensor, learning_rate: float) -> None:
    parameters = list(model.parameters())
    gradient = _mean(torch.cat([part.ravel() for part in torch.autograd.grad(20 * loss, parameters)]))
    gradient /= gradient.norm().clamp(min=1)
    for parameter, part in zip(parameters, gradient.split([one.numel() for one in parameters]), strict=True):
        parameter.grad = part.view_as(parameter)
    for optimizer in optimizers:
        optimizer.param_groups[0]["lr"] = learning_rate
        optimizer.step()


def _mean(values: Tensor) -> Tensor:
    """Over the workers."""
    distributed.all_reduce(values)
    return values / distributed.get_world_size()


def _batches(examples: Iterable[Array]) -> Iterator[tuple[Batch, list[int]]]:
    """Yield a chunk of each stream, and the streams in which a new call starts."""
    waiting, left = iter(examples), [np.zeros(0, FRAME)] * STREAMS
    while True:
        fresh = [stream for stream, rest in enumerate(left) if not len(rest)]
        for stream in fresh:
            if (example := next(waiting, None)) is None:
                return
            left[stream] = example
        chunk = np.stack([rest[:CHUNK, None].view(np.uint8) for rest in left], axis=1).view(FRAME)[..., 0]
        yield {name: torch.from_numpy(np.ascontiguousarray(chunk[name])) for name in FRAME.names or ()}, fresh
        left = [rest[CHUNK:] for rest in left]


def _chunk_losses(model: Model, examples: Iterable[Array]) -> Iterator[Tensor]:
    memory = model.blank_memory(STREAMS)
    for batch, fresh in _batches(examples):
        for state in memory:
            state[fresh] = 0
        features, call_features = (batch[name].float().div_(FEATURE_SCALE) for name in ("features", "call_features"))
        outputs, memory = model(features, call_features, memory)
        yield _losses(outputs, batch)


def _optimizers(model: Model) -> list[torch.optim.Optimizer]:
    """Muon for the hidden matrices, where it learns faster than Adam, and Adam for the rest."""
    matrices: list[Tensor] = []
    rest: list[Tensor] = []
    for name, parameter in model.named_parameters():
        (rest if "bias" in name or "head" in name else matrices).append(parameter)
    return [Muon(matrices, WEIGHT_DECAY), torch.optim.AdamW(rest, betas=(0.9, 0.98), weight_decay=0, fused=True)]


def _save(state: object, path: Path) -> None:
    torch.save(state, path.with_suffix(".part"))
    path.with_suffix(".part").replace(path)

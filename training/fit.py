"""Trains the network on stored examples, with checkpoints, and keeps the best on validation calls."""

import itertools
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from training.examples import CHUNK, FEATURE_SCALE, Example
from training.model import Memory, Model

STREAMS = 12  # Calls under way at once. Each keeps its LSTM memory from one chunk to the next.
LEARNING_RATE = 3e-3
WARM_UP, COOL_DOWN = 0.003, 0.85  # Shares of the steps, over which the rate rises from and falls to zero.
WEIGHT_DECAY = 0.02
CHECKPOINT_STEPS = 2000
INAUDIBLE = 2e-4  # A mean squared error under this hardly matters.
HAS_BFLOAT16 = bool(torch.cpu.get_capabilities().get("avx512_bf16"))  # It trains 1.4 times as fast.
LEAK_WEIGHT = 1.2  # Leaked echo against lost voice.
BARE_LEAK_WEIGHT = 2.5  # Where no voice covers it, the far end hears every leak.


def loss(gains: Tensor, magnitudes: Tensor) -> Tensor:
    """Squared error on compressed magnitudes. No gain can add what the residual lacks, so that is not asked."""
    residual, wanted, voice = magnitudes.unbind(-1)
    error = gains * residual - torch.minimum(wanted, residual)
    bare = (voice.amax(-1, keepdim=True) < 0.1).float()
    leak_weight = LEAK_WEIGHT + (BARE_LEAK_WEIGHT - LEAK_WEIGHT) * bare
    each_call = (torch.where(error > 0, leak_weight, 1.0) * error * error).mean((0, 2))
    return (each_call + INAUDIBLE).sqrt().mean()  # The root keeps a few hopeless calls from drowning the rest.


def _batches(examples: Iterable[Example], streams: int) -> Iterator[tuple[Tensor, Tensor, list[int]]]:
    """Yield a chunk of each stream as [frame, call, ...], and the streams in which a new call starts."""
    waiting = iter(examples)
    left = [Example(np.zeros(0), np.zeros(0))] * streams
    while True:
        fresh = [stream for stream, rest in enumerate(left) if not len(rest.features)]
        for stream in fresh:
            if (example := next(waiting, None)) is None:
                return
            left[stream] = example
        features, magnitudes = (
            torch.from_numpy(np.stack([part[:CHUNK] for part in parts], axis=1)).float()
            for parts in zip(*left, strict=True)
        )
        yield features.div_(FEATURE_SCALE), magnitudes, fresh
        left = [Example(rest.features[CHUNK:], rest.magnitudes[CHUNK:]) for rest in left]


def _losses(model: Model, examples: Iterable[Example], streams: int) -> Iterator[Tensor]:
    memory: Memory = model.blank_memory(streams)
    for features, magnitudes, fresh in _batches(examples, streams):
        for state in memory:
            state[fresh] = 0
        with torch.autocast("cpu", enabled=HAS_BFLOAT16):
            gains, memory = model(features, memory)
        memory = [state.clone() for state in memory]
        yield loss(gains, magnitudes)


def validate(model: Model, examples: list[Example]) -> float:
    with torch.no_grad():
        return float(np.mean([value.item() for value in _losses(model, examples, STREAMS)]))


def _optimizers(model: Model) -> list[torch.optim.Optimizer]:
    """Muon for the hidden matrices, where it learns faster than Adam, and Adam for the rest."""
    matrices, rest = [], []
    for name, parameter in model.named_parameters():
        (rest if "bias" in name or "head" in name else matrices).append(parameter)
    return [
        torch.optim.Muon(matrices, weight_decay=WEIGHT_DECAY, adjust_lr_fn="match_rms_adamw"),
        torch.optim.AdamW(rest, betas=(0.9, 0.98), weight_decay=0, fused=True),
    ]


def fit(
    model: Model, training: list[Example], validation: list[Example], steps: int, pace: float, seed: int, work: Path
) -> None:
    """Train, from the checkpoint in `work` if there is one. The best model so far is work/best.pt.

    `pace` scales the learning rate.
    """
    torch.set_flush_denormal(True)
    optimizers = _optimizers(model)
    done, best, checkpoint = 0, np.inf, work / "checkpoint.pt"
    if checkpoint.exists():
        model_state, optimizer_states, done, best = torch.load(checkpoint)
        model.load_state_dict(model_state)
        for optimizer, state in zip(optimizers, optimizer_states, strict=True):
            optimizer.load_state_dict(state)
    started = time.monotonic()
    while done < steps:
        # Each stretch has its own seed, so a resumed run goes on exactly as an unbroken one would.
        order = np.random.default_rng([seed, done]).permutation(len(training))
        values = _losses(model, (training[index] for index in itertools.cycle(order)), STREAMS)
        for value in itertools.islice(values, min(CHECKPOINT_STEPS, steps - done)):
            done += 1
            share = min(done / steps / WARM_UP, 1, (steps + 1 - done) / steps / COOL_DOWN)
            model.zero_grad()
            (20 * value).backward()
            torch.nn.utils.clip_grad_norm_(model.parameters(), 1.0)
            for optimizer in optimizers:
                optimizer.param_groups[0]["lr"] = LEARNING_RATE * pace * share
                optimizer.step()
        score = validate(model, validation)
        if score < best:
            best = score
            _save(model.state_dict(), work / "best.pt")
        _save([model.state_dict(), [optimizer.state_dict() for optimizer in optimizers], done, best], checkpoint)
        print(f"step {done}: validation loss {score:.5f}, {time.monotonic() - started:.0f} s", flush=True)


def _save(state: object, path: Path) -> None:
    torch.save(state, path.with_suffix(".part"))
    path.with_suffix(".part").replace(path)

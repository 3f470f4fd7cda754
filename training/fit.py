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
LEARNING_RATE = 4e-3
WARM_UP, COOL_DOWN = 0.01, 0.6  # Shares of the steps, over which the rate rises from and falls to zero.
WEIGHT_DECAY = 0.01
CHECKPOINT_STEPS = 1000
HAS_BFLOAT16 = bool(torch.cpu.get_capabilities().get("avx512_bf16"))  # It trains 1.4 times as fast.
LEAK_WEIGHT = 1.5  # Leaked echo against lost voice.
BARE_LEAK_WEIGHT = 4.0  # Where no voice covers it, the far end hears every leak.


def loss(gains: Tensor, magnitudes: Tensor) -> Tensor:
    """Squared error on compressed magnitudes. No gain can add what the residual lacks, so that is not asked."""
    residual, wanted, voice = magnitudes.unbind(-1)
    error = gains * residual - torch.minimum(wanted, residual)
    bare = (voice.amax(-1, keepdim=True) < 0.1).float()
    leak_weight = LEAK_WEIGHT + (BARE_LEAK_WEIGHT - LEAK_WEIGHT) * bare
    return (torch.where(error > 0, leak_weight, 1.0) * error * error).mean()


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


def fit(model: Model, training: list[Example], validation: list[Example], steps: int, seed: int, work: Path) -> None:
    """Train, from the checkpoint in `work` if there is one. The best model so far is work/best.pt."""
    torch.set_flush_denormal(True)
    optimizer = torch.optim.AdamW(model.parameters(), betas=(0.9, 0.98), weight_decay=WEIGHT_DECAY, fused=True)
    done, best, checkpoint = 0, np.inf, work / "checkpoint.pt"
    if checkpoint.exists():
        model_state, optimizer_state, done, best = torch.load(checkpoint)
        model.load_state_dict(model_state)
        optimizer.load_state_dict(optimizer_state)
    started = time.monotonic()
    while done < steps:
        # Each stretch has its own seed, so a resumed run goes on exactly as an unbroken one would.
        order = np.random.default_rng([seed, done]).permutation(len(training))
        values = _losses(model, (training[index] for index in itertools.cycle(order)), STREAMS)
        for value in itertools.islice(values, min(CHECKPOINT_STEPS, steps - done)):
            done += 1
            share = min(done / steps / WARM_UP, 1, (steps + 1 - done) / steps / COOL_DOWN)
            optimizer.param_groups[0]["lr"] = LEARNING_RATE * share
            optimizer.zero_grad()
            (100 * value).backward()
            torch.nn.utils.clip_grad_norm_(model.parameters(), 1.0)
            optimizer.step()
        score = validate(model, validation)
        if score < best:
            best = score
            _save(model.state_dict(), work / "best.pt")
        _save([model.state_dict(), optimizer.state_dict(), done, best], checkpoint)
        print(f"step {done}: validation loss {1e3 * score:.3f}e-3, {time.monotonic() - started:.0f} s", flush=True)


def _save(state: object, path: Path) -> None:
    torch.save(state, path.with_suffix(".part"))
    path.with_suffix(".part").replace(path)

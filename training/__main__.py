"""Simulates calls, trains the suppressor and installs its weights. Run it again to resume."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import torch

from aec.dsp.suppressor.network import WEIGHTS, Weights, shipped_weights
from simulation.random_calls import random_call
from training import corpus, examples
from training.fit import fit
from training.model import Model

SAVED_OUTPUTS = Path(__file__).resolve().parents[1] / "tests/dsp/suppressor/network_outputs.npz"
VALIDATION_SHARDS = 2
FINE_TUNING = 0.4  # Of the learning rate, when training goes on from the shipped weights.
_corpus = cache(corpus.load)


def _shard(work: Path, seed: int, weights: Weights, index: int) -> Path:
    """The first few shards are the validation calls, made from recordings that training never sees."""
    path = work / f"shard-{seed}-{index}.npz"
    if not path.exists():
        examples.write_shard(path, [seed, index], _corpus(work / "corpus.npz", index < VALIDATION_SHARDS), weights)
    return path


def install(model: Model, work: Path) -> None:
    """Write the weights, and the outputs that the engine's inference is tested against."""
    model.load_state_dict(torch.load(work / "best.pt"))
    np.savez(WEIGHTS, allow_pickle=False, **model.export())
    rng, held_out = np.random.default_rng(0), _corpus(work / "corpus.npz", True)
    made = [examples.make_example(random_call(rng, held_out), model.export()) for _ in range(8)]
    features = np.concatenate([example.features[256:280] for example in made])
    with torch.no_grad():
        gains, _ = model(torch.from_numpy(features[:, None] / examples.FEATURE_SCALE).float(), model.blank_memory(1))
    SAVED_OUTPUTS.parent.mkdir(exist_ok=True)
    np.savez_compressed(SAVED_OUTPUTS, features=features, scale=examples.FEATURE_SCALE, gains=gains[:, 0].numpy())


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m training", description=__doc__)
    parser.add_argument("--corpus", type=Path, required=True, help="a folder with speech/, music/ and noise/")
    parser.add_argument("--from-scratch", action="store_true", help="start from random weights, not the shipped ones")
    parser.add_argument("--work", type=Path, default=Path("build/training"), help="for examples and checkpoints")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--shards", type=int, default=48, help=f"of {examples.CALLS_A_SHARD} calls each")
    parser.add_argument("--steps", type=int, default=24000)
    parser.add_argument("--threads", type=int, default=1)
    args = parser.parse_args()
    args.work.mkdir(parents=True, exist_ok=True)
    torch.manual_seed(args.seed)
    torch.set_num_threads(args.threads)
    model = Model()
    if not args.from_scratch:
        model.restore(shipped_weights())
    corpus.decode(args.corpus, args.work / "corpus.npz")
    with ProcessPoolExecutor(mp_context=get_context("fork")) as pool:
        make = partial(_shard, args.work, args.seed, model.export())
        shards = [examples.read_shard(path) for path in pool.map(make, range(VALIDATION_SHARDS + args.shards))]
    validation, training = sum(shards[:VALIDATION_SHARDS], []), sum(shards[VALIDATION_SHARDS:], [])
    fit(model, training, validation, args.steps, 1.0 if args.from_scratch else FINE_TUNING, args.seed, args.work)
    install(model, args.work)


if __name__ == "__main__":
    main()

"""Trains the suppressor's networks on simulated calls, and installs their weights. Run it again to resume."""

import argparse
import os
from pathlib import Path

import numpy as np
import torch
from torch import multiprocessing

from aec.dsp.suppressor.network import WEIGHTS
from aec.errors import AecError
from aec.files import check_target, make_folder, whole_file
from training import checkpoint, corpus, fit
from training.checkpoint import Checkpoint
from training.model import Model

STEPS, LEARNING_RATE, CALLS_A_STEP = 135_000, 2.5e-3, 32
REFINING_STEPS, REFINING_RATE = 15_000, 3e-4
MOST_WORKERS = 8


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m training", description=__doc__)
    parser.add_argument("--corpus", type=Path, required=True, help="a folder with speech/, music/, noise/ and rooms/")
    parser.add_argument("--work", type=Path, default=Path("build/training"), help="for the decoded corpus")
    parser.add_argument("--checkpoint", type=Path, help="by default checkpoint.npz in the work folder")
    parser.add_argument("--out", type=Path, default=WEIGHTS, help="for the weights; by default the engine's own")
    parser.add_argument("--steps", type=int, help=f"by default {STEPS}, or {REFINING_STEPS} with --start")
    parser.add_argument("--calls", type=int, help=f"in each step; by default {CALLS_A_STEP}, and 128 suits a GPU")
    parser.add_argument("--seed", type=int, help="by default 0")
    parser.add_argument("--start", type=Path, help="a weights.npz to refine, in place of random weights")
    parser.add_argument("--device", choices=["cpu", "cuda"], default="cuda" if torch.cuda.is_available() else "cpu")
    args = parser.parse_args()
    if (args.steps is not None and args.steps < 1) or (args.seed or 0) < 0:
        parser.error("--steps must be at least 1, and --seed at least 0")
    if args.calls is not None and args.calls not in range(MOST_WORKERS, 1025, MOST_WORKERS):
        parser.error(f"--calls must be a multiple of {MOST_WORKERS}, up to 1024")
    if args.device == "cuda" and not torch.cuda.is_available():
        parser.error("PyTorch finds no GPU. Leave out --device, or install its build for CUDA.")
    return args


def _new_run(args: argparse.Namespace) -> Checkpoint:
    seed, calls = args.seed or 0, args.calls or CALLS_A_STEP
    if args.start:
        weights = checkpoint.starting_weights(args.start)
        return Checkpoint(weights, seed, args.steps or REFINING_STEPS, REFINING_RATE, calls)
    torch.manual_seed(seed)
    return Checkpoint(Model().export(), seed, args.steps or STEPS, LEARNING_RATE, calls)


def _resumed_run(args: argparse.Namespace, path: Path) -> Checkpoint:
    run = checkpoint.load(path)
    if args.start or args.seed not in (None, run.seed):
        raise AecError(
            f"{path} holds a run with seed {run.seed}, at step {run.step}. "
            "To resume it, leave out --start and --seed. For a new run, give --checkpoint another name."
        )
    run.steps, run.calls = args.steps or run.steps, args.calls or run.calls
    if run.steps < run.step:
        raise AecError(f"{path} is at step {run.step} already. Give more --steps, or leave them out.")
    return run


def _train(args: argparse.Namespace, path: Path) -> None:
    make_folder(args.work)
    check_target(path, [args.out])
    check_target(args.out, [])
    run = _resumed_run(args, path) if path.exists() else _new_run(args)
    print(*map(fit.describe, run.curve), f"At step {run.step} of {run.steps}.", sep="\n", flush=True)
    if run.step < run.steps:
        corpus.decode(args.corpus, args.work)
        (args.work / "meeting").unlink(missing_ok=True)
        cores = os.cpu_count() or 1
        workers = 1 if args.device == "cuda" else max(count for count in (1, 2, 4, MOST_WORKERS) if count <= cores)
        setup = fit.Setup(args.work, path, args.device, workers, max(cores // workers - 1, 1))
        multiprocessing.spawn(fit.fit, (setup, run), workers)
    weights = {name: array.astype(np.float16) for name, array in checkpoint.load(path).weights.items()}
    with whole_file(args.out) as partial, open(partial, "wb") as file:
        np.savez(file, allow_pickle=False, **weights)
    print(f"Wrote {args.out}.")


def main() -> None:
    args = _arguments()
    # Each process has one core. And with glibc's usual settings, it would map each large array anew at every step.
    os.environ.update(OMP_NUM_THREADS="1", MALLOC_MMAP_THRESHOLD_=str(2**30), MALLOC_TRIM_THRESHOLD_=str(2**31))
    path = args.checkpoint or args.work / "checkpoint.npz"
    try:
        _train(args, path)
    except AecError as error:
        raise SystemExit(str(error)) from None
    except KeyboardInterrupt:
        raise SystemExit(f"Stopped. Run this again to go on from {path}.") from None


if __name__ == "__main__":
    main()

"""Simulates calls, trains the suppressor and installs its weights. Run it again to resume."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import torch

from aec.dsp.suppressor.network import WEIGHTS, prepare
from aec.errors import AecError
from simulation.signals import Array
from training import corpus, examples
from training.fit import choose, fit
from training.model import Model
from training.run import Run, check_start, claim_work_folder

SAVED_OUTPUTS = Path(__file__).resolve().parents[1] / "tests/dsp/suppressor/network_outputs.npz"
VALIDATION_SHARDS = 2


def _shard(run: Run, index: int) -> Path:
    """The first few shards are the validation calls, made from recordings that training never sees."""
    path = run.work / f"shard-{run.seed}-{index}.npy"
    if not path.exists():
        examples.write_shard(
            path, [run.seed, index], corpus.load(run.work, index < VALIDATION_SHARDS), prepare(Model().export())
        )
    return path


def _read(shards: list[Path]) -> list[Array]:
    return [example for path in shards for example in examples.read_shard(path)]


def _train(run: Run, shards: list[Path], worker: int) -> None:
    torch.manual_seed(run.seed)
    fit(worker, run, Model(), _read(shards[VALIDATION_SHARDS:]), _read(shards[:VALIDATION_SHARDS]))


def install(model: Model, validation: list[Array]) -> None:
    """Write the weights, and the outputs that the engine's inference is tested against."""
    np.savez(WEIGHTS, allow_pickle=False, **{name: array.astype(np.float16) for name, array in model.export().items()})
    frames = np.concatenate([example[200:212] for example in validation[:8]])
    inputs = {name: frames[name] for name in ("features", "call_features")}
    with torch.no_grad():
        features, call_features = (
            torch.tensor(one[:, None] / examples.FEATURE_SCALE).float() for one in inputs.values()
        )
        outputs = model(features, call_features, model.blank_memory(1))[0][:, 0].numpy()
    np.savez_compressed(SAVED_OUTPUTS, allow_pickle=False, scale=examples.FEATURE_SCALE, outputs=outputs, **inputs)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m training", description=__doc__)
    parser.add_argument("--corpus", type=Path, required=True, help="a folder with speech/, music/, noise/ and rooms/")
    parser.add_argument("--work", type=Path, default=Path("build/training"), help="for examples and checkpoints")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--shards", type=int, default=40, help=f"of {examples.CALLS_A_SHARD} calls each")
    parser.add_argument(
        "--steps", type=int, nargs="+", default=[36000, 54000], help="where the learning rate reaches zero"
    )
    parser.add_argument("--workers", type=int, default=2, help="processes; each adds to the batch")
    parser.add_argument("--start", type=Path, help="a weights.npz to refine, in place of random weights")
    args = parser.parse_args()
    run = Run(args.work, args.seed, sorted(args.steps), args.workers, args.start)
    try:
        check_start(run)
        claim_work_folder(run)
        corpus.decode(args.corpus, run.work)
    except AecError as error:
        raise SystemExit(str(error)) from None
    (run.work / "meeting").unlink(missing_ok=True)
    torch.set_num_threads(1)
    with ProcessPoolExecutor(run.workers, get_context("fork")) as pool:
        shards, count = [], VALIDATION_SHARDS + args.shards
        for shard in pool.map(partial(_shard, run), range(count)):
            shards.append(shard)
            print(
                f"simulated {len(shards) * examples.CALLS_A_SHARD} of {count * examples.CALLS_A_SHARD} calls",
                flush=True,
            )
        list(pool.map(partial(_train, run, shards), range(run.workers)))
    validation = _read(shards[:VALIDATION_SHARDS])
    install(choose(run, validation), validation)
    print(f"wrote {WEIGHTS} and {SAVED_OUTPUTS}")


if __name__ == "__main__":
    main()

"""A run's settings, and the work folder that belongs to it."""

import hashlib
from pathlib import Path
from typing import NamedTuple
from zipfile import BadZipFile

import numpy as np

from aec.dsp.suppressor.network import WEIGHTS, prepare
from aec.errors import AecError
from aec.files import make_folder, whole_file


class Run(NamedTuple):
    work: Path
    seed: int
    cycle_ends: list[int]  # At these steps the learning rate has fallen to zero. It then starts again, lower.
    workers: int
    start: Path | None = None  # Weights to refine, in place of random ones.


def check_start(run: Run) -> None:
    """The weights are first needed once every call is simulated, which is late to find them wrong."""
    if run.start:
        try:
            prepare(np.load(run.start))
        except (OSError, EOFError, BadZipFile, LookupError, ValueError):
            raise AecError(f"--start: {run.start} is no file of weights. The shipped ones are {WEIGHTS}.") from None


def claim_work_folder(run: Run) -> None:
    """Make the folder, and refuse one that another run began: its checkpoint would pass for this run's."""
    start = f"weights with SHA-256 {hashlib.sha256(run.start.read_bytes()).hexdigest()[:12]}" if run.start else None
    wanted, record = f"seed {run.seed}, from {start or 'random weights'}", run.work / "run.txt"
    make_folder(run.work)
    if not record.exists():
        with whole_file(record) as partial:
            partial.write_text(wanted)
    elif (found := record.read_text()) != wanted:
        raise AecError(
            f"{run.work} holds another run ({found}) than this one ({wanted}). "
            "Give --work a new folder, or resume with that run's --seed and --start."
        )

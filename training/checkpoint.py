"""All that a run needs to go on, on any machine, as one small file of plain arrays.

It holds no calls, since new ones are as good. Nor does it hold the optimizers' running means, which are rebuilt while
the learning rate warms up.
"""

from dataclasses import dataclass, field
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from aec.dsp.suppressor.network import WEIGHTS, prepare
from aec.errors import AecError
from aec.files import whole_file

_UNREADABLE = (OSError, EOFError, BadZipFile, LookupError, ValueError, TypeError)


@dataclass
class Checkpoint:
    weights: dict[str, np.ndarray]  # As the engine takes them.
    seed: int
    steps: int  # The length of the run. The learning rate reaches zero there.
    learning_rate: float
    calls: int  # In each step.
    step: int = 0
    hours: float = 0.0  # Of distinct calls so far.
    curve: list[list[float]] = field(default_factory=list)  # For each validation: the step, the hours and the losses.

    def save(self, path: Path) -> None:
        progress = {name: np.array(value) for name, value in vars(self).items() if name != "weights"}
        with whole_file(path) as partial, open(partial, "wb") as file:
            np.savez(file, allow_pickle=False, **self.weights, **progress)


def load(path: Path) -> Checkpoint:
    try:
        arrays = _arrays(path)
        progress = {name: arrays.pop(name).tolist() for name in Checkpoint.__annotations__ if name != "weights"}
    except _UNREADABLE:
        raise AecError(f"{path} is no checkpoint of this network. Give --checkpoint another name.") from None
    return Checkpoint(arrays, **progress)


def starting_weights(path: Path) -> dict[str, np.ndarray]:
    try:
        return {name: array for name, array in _arrays(path).items() if name not in Checkpoint.__annotations__}
    except _UNREADABLE:
        raise AecError(f"--start: {path} is no file of weights. The shipped ones are {WEIGHTS}.") from None


def _arrays(path: Path) -> dict[str, np.ndarray]:
    with open(path, "rb") as file, np.load(file, allow_pickle=False) as stored:
        arrays = dict(stored)
    prepare(arrays)  # Fails unless every layer is there.
    return arrays

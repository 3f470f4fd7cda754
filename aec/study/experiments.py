"""The experiments by name, and running them into a folder."""

import importlib.util
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from aec.errors import AecError
from aec.study import cancellation, identification
from aec.study.results import Effort, Result

PAPER_TRIALS, QUICK_TRIALS = 100, 3
EXPERIMENTS: dict[str, Callable[[Effort], Result]] = {
    "step-size": identification.step_size,
    "learning-curves": identification.learning_curves,
    "proximal-step": identification.proximal_step,
    "threshold": identification.threshold,
    "tracking": cancellation.tracking,
    "speech": cancellation.speech,
    "rooms": cancellation.rooms,
    "double-talk": cancellation.double_talk,
}


def run_experiments(names: Sequence[str], folder: Path, effort: Effort) -> Iterator[tuple[str, Result]]:
    """Yield each result once its files are written. What can be refused is refused before the first runs."""
    for name in names:
        if name not in EXPERIMENTS:
            raise AecError(f"There is no experiment named '{name}'. Choose from {', '.join(EXPERIMENTS)}.")
    for package in ("matplotlib", "pyroomacoustics"):
        if importlib.util.find_spec(package) is None:
            raise AecError(f"The study needs {package}. Install it with: pip install matplotlib pyroomacoustics")
    from aec.study.output import write

    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise _unwritable(folder, error) from error
    for name in dict.fromkeys(names):
        result = EXPERIMENTS[name](effort)
        try:
            write(result, folder, name)
        except OSError as error:
            raise _unwritable(folder, error) from error
        yield name, result


def _unwritable(folder: Path, error: OSError) -> AecError:
    return AecError(f"Cannot write to {folder}: {error.strerror}. Give another folder with --out.")

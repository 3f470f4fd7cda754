"""Cleans every pair in a folder, on all cores."""

import os
import re
import threading
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from aec.audio import MAX_RATE
from aec.canceller import EchoCanceller
from aec.config.settings import Config
from aec.errors import AecError
from aec.files import check_target, make_folder
from aec.offline.job import Options, Pair, Progress
from aec.offline.summary import Summary
from aec.offline.writing import FORMATS

# The last such word in a name, with no letter on either side, says what the file is.
_ROLE = re.compile(r"(.*)(?<![^\W\d_])(?:(mic|microphone)|ref|reference|lpb|loopback)(?![^\W\d_])(.*)", re.I | re.S)


@dataclass(frozen=True)
class Failure:
    mic: str
    error: str


@dataclass(frozen=True)
class Task:
    mic: Path
    refs: list[Path]  # One, if all is well.
    out: Path


def find_tasks(folder: Path, out: Path, options: Options) -> list[Task]:
    """Pair NAME_mic with NAME_ref, in subfolders too. With both channels chosen, each file is a pair."""
    if not os.path.isdir(folder):
        raise AecError(f"{folder} is not a folder. Give a folder of pairs, or one pair as --mic FILE --ref FILE.")
    files = sorted(
        path
        for path in folder.rglob("*")
        if path.suffix.lower() in FORMATS and not path.name.startswith(".") and not path.is_dir()
    )
    mics: list[tuple[Path, object, str]] = []
    refs: dict[object, list[Path]] = defaultdict(list)
    for path in files:
        if match := _ROLE.fullmatch(path.stem):
            key = path.parent, match[1].casefold(), match[3].casefold()
            if match[2]:
                mics.append((path, key, f"{match[1]}clean{match[3]}"))
            else:
                refs[key].append(path)
    if options.mic_channel and options.ref_channel and not (mics and refs):
        mics = [(path, path, f"{path.stem}_clean") for path in files if not path.stem.endswith("_clean")]
        refs.update({path: [path] for path in files})
    if not mics:
        raise AecError(f"{folder} holds no pairs. Name them like call1_mic.wav and call1_ref.wav.")
    return [Task(mic, refs[key], out / mic.relative_to(folder).with_name(name + mic.suffix)) for mic, key, name in mics]


def clean_all(
    tasks: list[Task], config: Config, options: Options, jobs: int | None, progress: Progress
) -> list[Summary | Failure]:
    """Threads suffice, as the engine, the codecs and the FFTs all release the GIL."""
    stopping = threading.Event()
    inputs = {os.path.realpath(path) for task in tasks for path in (task.mic, *task.refs)}
    owners = {task.out: task for task in reversed(tasks)}

    def advance(share: float) -> None:
        if stopping.is_set():
            raise KeyboardInterrupt
        progress(share / len(tasks))

    def clean(task: Task) -> Summary | Failure:
        try:
            if len(task.refs) != 1:
                raise AecError(
                    f"{task.mic} has {len(task.refs)} references. Put one beside it, with ref for mic in its name."
                )
            if owners[task.out] is not task:
                raise AecError(
                    f"{task.mic} and {owners[task.out].mic} would both be written to {task.out}. Rename one."
                )
            pair = Pair(task.mic, task.refs[0], options)
            make_folder(task.out.parent)
            check_target(task.out, map(Path, inputs & {os.path.realpath(task.out)}))
            return pair.clean(config, task.out, progress=advance)[0]
        except AecError as error:
            return Failure(str(task.mic), str(error))

    EchoCanceller(MAX_RATE, config)  # What would fail every pair alike fails here, once.
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    pool = ThreadPoolExecutor(jobs or cores)
    try:
        return list(pool.map(clean, tasks))
    finally:
        stopping.set()
        pool.shutdown(cancel_futures=True)

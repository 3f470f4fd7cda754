"""Cleans every pair in a folder, on all cores."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from aec.audio import MAX_RATE
from aec.canceller import EchoCanceller
from aec.config.settings import Config
from aec.errors import AecError
from aec.files import check_target, make_folder
from aec.offline.job import Options, Pair
from aec.offline.pairing import RAW_SUFFIXES, Task
from aec.offline.progress import Progress
from aec.offline.summary import Summary


@dataclass(frozen=True)
class Failure:
    mic: str
    error: str


@dataclass(frozen=True)
class Skipped:
    mic: str
    out: str
    skipped: bool = True


def clean_all(
    tasks: list[Task], config: Config, options: Options, jobs: int | None, resumes: bool, progress: Progress
) -> list[Summary | Failure | Skipped]:
    """Threads suffice, as the engine, the codecs and the FFTs all release the GIL."""
    stopping = threading.Event()
    inputs = {os.path.realpath(path) for task in tasks for path in (task.mic, *task.refs)}
    owners = {task.out: task for task in reversed(tasks)}

    def advance(share: float) -> None:
        if stopping.is_set():
            raise KeyboardInterrupt
        progress(share / len(tasks))

    def clean(task: Task) -> Summary | Failure | Skipped:
        try:
            if len(task.refs) != 1:
                raise AecError(
                    f"{task.mic} has {len(task.refs)} references. Put one beside it, with ref for mic in its name."
                )
            if owners[task.out] is not task:
                raise AecError(
                    f"{task.mic} and {owners[task.out].mic} would both be written to {task.out}. Rename one."
                )
            if resumes and _is_done(task) and os.path.realpath(task.out) not in inputs:
                advance(1.0)
                return Skipped(str(task.mic), str(task.out))
            pair = Pair(task.mic, None if task.refs[0] == task.mic else task.refs[0], _options_for(task, options))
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


def _is_done(task: Task) -> bool:
    """An output appears only once it is whole. One that is older than an input is stale."""
    with suppress(OSError):
        done = task.out.stat()
        return done.st_size > 0 and all(path.stat().st_mtime <= done.st_mtime for path in (task.mic, *task.refs))
    return False


def _options_for(task: Task, options: Options) -> Options:
    """A raw format is for the headerless files, among which others may lie."""
    mic_raw, ref_raw = (path.suffix.lower() in RAW_SUFFIXES for path in (task.mic, task.refs[0]))
    return replace(options, mic_raw=options.mic_raw if mic_raw else None, ref_raw=options.ref_raw if ref_raw else None)

"""Cleans every pair in a folder, on all cores."""

import hashlib
import json
import os
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, replace
from importlib.metadata import version
from pathlib import Path

from aec.canceller import EchoCanceller
from aec.common.audio import MAX_RATE
from aec.common.progress import Progress
from aec.config import to_yaml
from aec.config.settings import Config
from aec.errors import AecError
from aec.files import check_target, make_folder, no_empty_folders
from aec.files.destinations import OwnFile
from aec.files.manifest import digest
from aec.offline.file_pair import Options, Pair
from aec.offline.pairing import RAW_SUFFIXES, Task
from aec.offline.report.summary import Summary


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
    """Clean the pairs on several threads.

    Threads suffice, as the engine, the codecs and the FFTs all release the GIL.
    """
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
            own_options = _options_for(task, options)
            out = OwnFile(task.out, recipe=_recipe(task, config, own_options))
            make_folder(task.out.parent)
            check_target(task.out, map(Path, inputs & {os.path.realpath(task.out)}))
            if resumes and out.is_done():
                advance(1.0)
                return Skipped(str(task.mic), str(task.out))
            pair = Pair(task.mic, None if task.refs[0] == task.mic else task.refs[0], own_options)
            return pair.clean(config, out, progress=advance)[0]
        except AecError as error:
            return Failure(str(task.mic), "".join([str(error), *getattr(error, "__notes__", ())]))

    EchoCanceller(MAX_RATE, config)  # What would fail every pair alike fails here, once.
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    pool = ThreadPoolExecutor(jobs or cores)
    with no_empty_folders(task.out.parent for task in tasks):
        try:
            return list(pool.map(clean, tasks))
        finally:
            stopping.set()
            pool.shutdown(cancel_futures=True)


def _recipe(task: Task, config: Config, options: Options) -> str:
    """A hash of all that decides an output. The inputs count by their content, as a copy or a move changes dates."""
    parts = [version("subband-aec"), to_yaml(config), repr(options)]
    for path in dict.fromkeys((task.mic, *task.refs)):
        with suppress(OSError):  # Then no recipe matches, and cleaning says what is wrong with the file.
            parts.append(digest(path) if path.is_file() else "")
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()


def _options_for(task: Task, options: Options) -> Options:
    """A raw format applies only to the headerless files, since a folder may hold others too."""
    mic_raw, ref_raw = (path.suffix.lower() in RAW_SUFFIXES for path in (task.mic, task.refs[0]))
    return replace(options, mic_raw=options.mic_raw if mic_raw else None, ref_raw=options.ref_raw if ref_raw else None)

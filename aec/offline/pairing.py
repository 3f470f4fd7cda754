"""Finds the pairs in a folder by their names: the microphone's file, its reference, and what to call the output."""

import itertools
import os
import re
from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from aec.errors import AecError
from aec.media.write.writer import FORMATS, MUXERS, VIDEO_MUXERS

RAW_SUFFIXES = (".pcm", ".raw")
# The endings that can be read and not written, each with that of its output.
_OTHER_SUFFIXES = {
    **dict.fromkeys((".amr", ".wma", ".ac3", ".mp2", ".wv", ".ape", ".aifc", ".snd", ".sph", ".voc", ".bwf"), ".wav"),
    **dict.fromkeys((".wmv", ".mpg", ".mpeg", ".m2ts", ".mxf", ".ogv"), ".mkv"),
}
_SUFFIXES = [*FORMATS, *MUXERS, *VIDEO_MUXERS, *_OTHER_SUFFIXES]
_SOUND_FILES = {*FORMATS, ".mp3", ".opus"} - {*RAW_SUFFIXES, ".au"}
_LETTER = r"[^\W\d_]"
_ROLES = r"(?i:(mic|microphone)|ref|reference|lpb|loopback)"
# The last such word in a name says what the file is. It stands apart from other letters, or else in CamelCase.
_APART = re.compile(rf"(.*)(?<!{_LETTER}){_ROLES}(?!{_LETTER})(.*)", re.S)
_CAMEL = re.compile(
    rf"(.*)(?:(?<!{_LETTER})|(?<![A-Z])(?=[A-Z])|(?=[A-Z][a-z])){_ROLES}(?:(?!{_LETTER})|(?=[A-Z][a-z]))(.*)", re.S
)
_OUTPUT = re.compile(r"(?:^|[^a-zA-Z])clean(?![a-zA-Z])|Clean(?![a-z])")


@dataclass(frozen=True)
class Task:
    mic: Path
    refs: list[Path]  # One, if all is well.
    out: Path


class Pairing(NamedTuple):
    tasks: list[Task]
    unpaired: list[Path]  # What belongs to no task, and is no output.
    warnings: list[str]  # One for each subfolder that was left out.


def clean_stem(mic: Path) -> str:
    """call_mic gives call_clean, and memo gives memo_clean."""
    if not mic.suffix[1:2].isalpha() and mic.suffix.lower() not in _SUFFIXES:  # As in 2024.01.02.
        mic = mic.with_name(f"{mic.name}.wav")
    match = _role(mic)
    if not match or not match[2]:
        return f"{mic.stem}_clean"
    return f"{match[1]}{'clean' if match.re is _APART else 'Clean'}{match[3]}"


def output_names(mic: Path, suffix: str) -> Iterator[Path]:
    """Beside the microphone's file: call_clean, call_clean_2 and so on."""
    stem = clean_stem(mic)
    return (mic.with_name(stem + f"_{number}" * (number > 1) + suffix) for number in itertools.count(1))


def find_pairs(folder: Path, out: Path, splits_one_file: bool) -> Pairing:
    """Pair NAME_mic with NAME_ref, in subfolders too. Failing that, with `splits_one_file`, each file is a pair."""
    visible, warnings = walk(folder)
    files = [path for path in visible if path.suffix.lower() in _SUFFIXES]
    mics: dict[Path, object] = {}
    refs: dict[object, list[Path]] = defaultdict(list)
    for path in files:
        if match := _role(path):
            key = path.parent, match[1].casefold(), match[3].casefold()
            if match[2]:
                mics[path] = key
            else:
                refs[key].append(path)
    if splits_one_file and not (mics and refs):
        found = [(path, [path], f"{path.stem}_clean") for path in files if not path.stem.endswith("_clean")]
    else:
        found = [
            (mic, _likeliest(refs[key]), clean_stem(mic))
            for mic, key in mics.items()
            if refs[key] or _is_surely_mic(mic)
        ]
    tasks = [
        Task(
            mic,
            own,
            out / mic.relative_to(folder).with_name(stem + _OTHER_SUFFIXES.get(mic.suffix.lower(), mic.suffix)),
        )
        for mic, own, stem in found
    ]
    used = {os.path.realpath(path) for task in tasks for path in (task.mic, *task.refs, task.out)}
    unpaired = [path for path in visible if os.path.realpath(path) not in used and not _OUTPUT.search(path.stem)]
    if not tasks:
        names = ", ".join(str(path.relative_to(folder)) for path in unpaired)
        raise AecError(
            f"{folder} holds no pairs. Name them like call1_mic.wav and call1_ref.wav."
            + "".join(f" {warning}" for warning in warnings)
            + f" It has: {names}" * bool(names)
        )
    return Pairing(tasks, unpaired, warnings)


def _role(path: Path) -> re.Match[str] | None:
    return _APART.fullmatch(path.stem) or _CAMEL.fullmatch(path.stem)


def _likeliest(refs: list[Path]) -> list[Path]:
    """Of several references, prefer the sound files. One may have been taken out of a video or an M4A beside it."""
    return [path for path in refs if path.suffix.lower() in _SOUND_FILES] or refs


def _is_surely_mic(path: Path) -> bool:
    """Whether a file with no reference is an error. A MicTest.wav or a video is only listed as unpaired."""
    return bool(_APART.fullmatch(path.stem)) and path.suffix.lower() in _SOUND_FILES


class Listing(NamedTuple):
    files: list[Path]  # Without the hidden ones.
    warnings: list[str]  # One for each subfolder that was left out.


def walk(top: Path) -> Listing:
    """Each folder is read once, and under its own name rather than a link's."""
    files, warnings, waiting = [], [], deque([top])
    seen: dict[Path, Path] = {}
    above = Path(os.path.realpath(top)).parents
    while waiting:
        folder = waiting.popleft()
        real = Path(os.path.realpath(folder))
        if real in seen or real in above:
            where = f"to {seen[real]}, which is cleaned under that name" if real in seen else f"back to above {top}"
            warnings.append(f"{folder} is left out, as it is a link {where}.")
            continue
        seen[real] = folder
        try:
            paths = sorted(folder.iterdir())
        except OSError as error:
            warnings.append(f"{folder} is left out, as it cannot be read: {error.strerror}. Check its permissions.")
            continue
        for path in paths:
            if os.path.isdir(path):
                (waiting.append if os.path.islink(path) else waiting.appendleft)(path)
            elif not path.name.startswith("."):
                files.append(path)
    return Listing(sorted(files), warnings)

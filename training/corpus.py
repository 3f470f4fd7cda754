"""The recordings that calls are simulated from, decoded once."""

import zlib
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soundfile
import soxr

from simulation.random_sources import Corpus
from simulation.signals import RATE

KINDS = ("speech", "music", "noise")  # The folders of a corpus.
SUFFIXES = (".flac", ".mp3", ".ogg", ".opus", ".wav")
PIECE_S = 12
MIN_CLEAN_DB = 35  # A recording whose pauses come closer than this to its peak would teach noise as speech.
HELD_OUT = 8  # One recording in this many serves validation alone.


def decode(folder: Path, cache: Path) -> None:
    if cache.exists():
        return
    clips = {name: clip.astype(np.float16) for kind in KINDS for name, clip in _decode_kind(folder, kind)}
    np.savez(cache.with_suffix(".part.npz"), allow_pickle=False, **clips)
    cache.with_suffix(".part.npz").rename(cache)


def load(cache: Path, validation: bool) -> Corpus:
    corpus: Corpus = defaultdict(list)
    with np.load(cache) as stored:
        for name in stored:
            if (zlib.crc32(name.encode()) % HELD_OUT == 0) == validation:
                corpus[name.partition("|")[0]].append(stored[name])
    return corpus


def _decode_kind(folder: Path, kind: str) -> Iterator[tuple[str, np.ndarray]]:
    paths = sorted(path for path in (folder / kind).rglob("*") if path.suffix in SUFFIXES)
    if not paths:
        raise SystemExit(f"{folder / kind} holds no recordings. docs/suppressor.md says what --corpus needs.")
    for index, path in enumerate(paths):
        samples, rate = soundfile.read(path, dtype="float32", always_2d=True)
        clip = soxr.resample(samples[:, 0], rate, RATE)
        if kind == "speech":
            yield from _trimmed(f"{kind}|{index}", clip[: PIECE_S * RATE])
            continue
        for start in range(0, len(clip) - RATE, PIECE_S * RATE):
            if (piece := clip[start : start + PIECE_S * RATE]).any():
                yield f"{kind}|{index}|{start}", piece / piece.std()


def _trimmed(name: str, clip: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """The clip without the silence around it, at unit power, if it is clean enough."""
    frame = RATE // 50
    if len(clip) < 10 * frame:
        return
    power = np.mean(clip[: len(clip) // frame * frame].reshape(-1, frame) ** 2, axis=1)
    if power.min() * 10 ** (MIN_CLEAN_DB / 10) < power.max():
        (loud,) = np.nonzero(power > 3e-4 * power.max())
        kept = clip[max(loud[0] - 1, 0) * frame : (loud[-1] + 3) * frame]
        yield name, kept / kept.std()

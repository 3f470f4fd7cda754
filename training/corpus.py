"""The recordings that calls are simulated from, decoded once into a file that all processes share."""

import json
import zlib
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soundfile
import soxr
from scipy import ndimage

from aec.errors import AecError
from simulation.random_calls.draw import CORPUS_RATE as RATE
from simulation.random_calls.draw import Corpus

KINDS = ("speech", "music", "noise", "rooms")  # The folders of a corpus.
SUFFIXES = (".flac", ".mp3", ".ogg", ".opus", ".wav")
PIECE_S = 10
MIN_CLEAN_DB = 30  # A recording whose pauses come closer than this to its peak would teach noise as speech.
HELD_OUT = 10  # One clip in this many serves validation alone.


def decode(folder: Path, work: Path) -> None:
    if (work / "corpus.json").exists():
        return
    paths = {kind: sorted(path for path in (folder / kind).rglob("*") if path.suffix in SUFFIXES) for kind in KINDS}
    if empty := [kind for kind in KINDS if not paths[kind]]:
        raise AecError(f"{folder / empty[0]} holds no recordings. docs/suppressor.md says what --corpus needs.")
    sizes = {}
    with open(work / "corpus.f16", "wb") as samples:
        for kind in KINDS:
            for index, path in enumerate(paths[kind]):
                for number, clip in enumerate(_clips(kind, path)):
                    sizes[f"{kind}|{index}|{number}"] = samples.write(clip.astype(np.float16).tobytes()) // 2
    (work / "corpus.json").write_text(json.dumps(sizes))


def load(work: Path, validation: bool) -> Corpus:
    corpus: Corpus = defaultdict(list)
    sizes, samples = json.loads((work / "corpus.json").read_text()), np.memmap(work / "corpus.f16", np.float16, "r")
    for name, clip in zip(sizes, np.split(np.asarray(samples), np.cumsum(list(sizes.values()))), strict=False):
        if (zlib.crc32(name.encode()) % HELD_OUT == 0) == validation:
            corpus[name.partition("|")[0]].append(clip)
    return corpus


def _clips(kind: str, path: Path) -> Iterator[np.ndarray]:
    """Each at unit power."""
    try:
        samples, rate = soundfile.read(path, dtype="float32", always_2d=True)
    except soundfile.LibsndfileError as error:
        raise AecError(
            f"{path} cannot be read: {error.error_string} Replace it, or take it out of the corpus."
        ) from None
    whole = soxr.resample(samples[:, 0], rate, RATE)
    if kind == "speech":
        yield from _cleaned(whole[: PIECE_S * RATE])
        return
    for start in range(0, max(len(whole) - RATE, 1), PIECE_S * RATE):
        if (piece := whole[start : start + PIECE_S * RATE]).any():
            yield piece / piece.std()


def _cleaned(clip: np.ndarray) -> Iterator[np.ndarray]:
    """The clip without the silence around it and with its pauses quieter, if it is clean enough."""
    frame = RATE // 50
    if len(clip) < 10 * frame:
        return
    clip = clip[: len(clip) // frame * frame]
    power = np.mean(clip.reshape(-1, frame) ** 2, axis=1)
    pauses = np.quantile(power, 0.05)
    if pauses * 10 ** (MIN_CLEAN_DB / 10) < power.max():
        gains = np.clip(ndimage.maximum_filter1d(power, 3) / (6 * pauses + 1e-20), 0, 1) ** 1.5
        clip = clip * np.interp(np.arange(len(clip)) / frame - 0.5, np.arange(len(gains)), gains)
        (loud,) = np.nonzero(power > 5e-4 * power.max())
        kept = clip[max(loud[0] - 1, 0) * frame : (loud[-1] + 3) * frame]
        yield kept / kept.std()

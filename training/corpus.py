"""The recordings that calls are simulated from, decoded once into a file that all processes share."""

import json
import zlib
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soundfile
import soxr
from scipy import ndimage, signal

from aec.errors import AecError
from aec.files import whole_file
from simulation.random_calls.draw import CORPUS_RATE as RATE
from simulation.random_calls.draw import Corpus
from simulation.signals import Array

KINDS = ("speech", "music", "noise", "rooms")  # The folders of a corpus.
SUFFIXES = (".flac", ".mp3", ".ogg", ".opus", ".wav")
PIECE_S = 10
HELD_OUT = 10  # One recording in this many serves validation alone.
# Noise in a speech recording would be learned as part of a voice. A recording whose pauses come within MIN_CLEAN_DB of
# its loudest moment is left out. Up to CLEAN_DB, its steady noise is taken out.
MIN_CLEAN_DB, CLEAN_DB = 36, 55
OVER_SUBTRACTION = 2.5  # Times the noise's mean power, so that its peaks go too.


def decode(folder: Path, work: Path) -> None:
    """Write `work`'s copy of the recordings, unless it is there already."""
    paths = {kind: sorted(path for path in (folder / kind).rglob("*") if path.suffix in SUFFIXES) for kind in KINDS}
    if empty := [kind for kind in KINDS if not paths[kind]]:
        raise AecError(f"{folder / empty[0]} holds no recordings. docs/training.md says what --corpus needs.")
    names, index = [f"{kind}/{path.name}" for kind in KINDS for path in paths[kind]], work / "corpus.json"
    if index.exists() and json.loads(index.read_text())["names"] == names:
        return
    index.unlink(missing_ok=True)
    clips: list[tuple[str, bool, int]] = []
    with open(work / "corpus.f16", "wb") as samples:
        for kind in KINDS:
            for path in paths[kind]:
                is_held_out = zlib.crc32(path.stem.encode()) % HELD_OUT == 0
                for clip in _clips(kind, path):
                    samples.write(clip.astype(np.float16).tobytes())
                    clips.append((kind, is_held_out, len(clip)))
            if not clips or clips[-1][0] != kind:
                raise AecError(f"{folder / kind} holds no recording that is clean and long enough. Add some.")
    with whole_file(index) as partial:
        partial.write_text(json.dumps({"names": names, "clips": clips}))


def load(work: Path, validation: bool) -> Corpus:
    """The held-out recordings, or the others. A kind with too few to have both serves for both."""
    clips = json.loads((work / "corpus.json").read_text())["clips"]
    samples = np.asarray(np.memmap(work / "corpus.f16", np.float16, "r"))
    parts: dict[tuple[str, bool], list[Array]] = defaultdict(list)
    for (kind, is_held_out, size), end in zip(clips, np.cumsum([size for *_, size in clips]), strict=True):
        parts[kind, is_held_out].append(samples[end - size : end])
    return {kind: parts[kind, validation] or parts[kind, not validation] for kind in KINDS}


def _clips(kind: str, path: Path) -> Iterator[Array]:
    """Each at unit power."""
    try:
        samples, rate = soundfile.read(path, dtype="float32", always_2d=True)
    except soundfile.LibsndfileError as error:
        raise AecError(
            f"{path} cannot be read: {error.error_string} Replace it, or take it out of the corpus."
        ) from None
    whole = soxr.resample(samples[:, 0], rate, RATE)
    pieces = np.array_split(whole, max(round(len(whole) / (PIECE_S * RATE)), 1))
    for piece in (_clean_speech(piece) if kind == "speech" else piece for piece in pieces):
        if piece.any():
            yield piece / piece.std()


def _clean_speech(clip: Array) -> Array:
    """The clip without its noise and the silence around it, or nothing if it is too noisy or too short."""
    frame = RATE // 50
    if len(clip) < 10 * frame:
        return clip[:0]
    power = np.mean(clip[: len(clip) // frame * frame].reshape(-1, frame) ** 2, axis=1)
    clean_db = 10 * np.log10((power.max() + 1e-20) / (np.quantile(power, 0.05) + 1e-20))
    if clean_db < MIN_CLEAN_DB:
        return clip[:0]
    (loud,) = np.nonzero(power > 5e-4 * power.max())
    cleaned = clip if clean_db > CLEAN_DB else _without_steady_noise(clip)
    return cleaned[max(loud[0] - 1, 0) * frame : (loud[-1] + 3) * frame]


def _without_steady_noise(clip: Array) -> Array:
    """Spectral subtraction. The noise is the mean spectrum of the quietest tenth of the clip."""
    spectra = signal.stft(clip, nperseg=2048)[2]
    power = np.abs(spectra) ** 2
    levels = power.sum(axis=0)
    noise = power[:, levels <= np.quantile(levels, 0.1)].mean(axis=1, keepdims=True)
    gains = 1 - OVER_SUBTRACTION * noise / (ndimage.uniform_filter(power, 3) + 1e-20)
    return signal.istft(spectra * gains.clip(0.03, 1))[1][: len(clip)]

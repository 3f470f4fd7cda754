"""The recordings that calls are simulated from, decoded once from Debian's packages."""

import subprocess
import zlib
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soundfile
import soxr

from simulation.random_sources import Corpus
from simulation.signals import RATE

PACKAGES = (
    "ffmpeg asterisk-core-sounds-en-g722 asterisk-core-sounds-es-g722 asterisk-core-sounds-fr-g722 "
    "asterisk-core-sounds-it-g722 asterisk-core-sounds-ru-g722 asterisk-moh-opsound-g722 klettres-data "
    "ktuberling-data tuxpaint-stamps-default"
)
SHARE = Path("/usr/share")
MIN_CLEAN_DB = 35  # A recording whose pauses come closer than this to its peak would teach noise as speech.
HELD_OUT = 8  # One recording in this many serves validation alone.


def load(cache: Path, validation: bool) -> Corpus:
    if not cache.exists():
        clips = {name: clip.astype(np.float16) for name, clip in _decode_all()}
        np.savez(cache.with_suffix(".part.npz"), allow_pickle=False, **clips)
        cache.with_suffix(".part.npz").rename(cache)
    corpus: Corpus = defaultdict(lambda: defaultdict(list))
    with np.load(cache) as stored:
        for name in stored:
            kind, voice, _ = name.split("|")
            if (zlib.crc32(name.encode()) % HELD_OUT == 0) == validation:
                corpus[kind][voice].append(stored[name])
    return corpus


def _decode_all() -> Iterator[tuple[str, np.ndarray]]:
    folders = ("asterisk/sounds", "asterisk/moh", "klettres", "ktuberling/sounds", "tuxpaint/stamps")
    if not all((SHARE / folder).is_dir() for folder in folders):
        raise SystemExit(f"The training recordings are missing. Install them: apt-get install {PACKAGES}")
    for folder in sorted((SHARE / "asterisk/sounds").glob("*_*_*_*")):
        paths = [path for path in sorted(folder.rglob("*.g722")) if "silence" not in path.parts]
        for index, clip in enumerate(_g722(paths)):
            yield from _trimmed(f"sentences|{folder.name}|{index}", clip)
    for track, music in enumerate(_g722(sorted((SHARE / "asterisk/moh").glob("*.g722")))):
        for start in range(0, len(music) - 12 * RATE, 12 * RATE):
            yield f"music|{track}|{start}", music[start : start + 12 * RATE]
    for root in (SHARE / "klettres", SHARE / "ktuberling/sounds", SHARE / "tuxpaint/stamps"):
        for index, path in enumerate(sorted(p for p in root.rglob("*") if p.suffix in (".ogg", ".wav", ".opus"))):
            try:
                samples, rate = soundfile.read(path, dtype="float32", always_2d=True)
            except soundfile.LibsndfileError:
                continue
            clip = soxr.resample(samples[:, 0], rate, RATE)
            if root.name != "stamps":
                yield from _trimmed(f"words|{root.name}-{path.relative_to(root).parts[0]}|{index}", clip)
            elif "_desc" in path.stem:
                yield from _trimmed(f"words|stamps{path.stem.partition('_desc')[2]}|{index}", clip)
            elif clip.any():
                yield f"sounds|all|{index}", clip[: 6 * RATE]


def _g722(paths: list[Path]) -> list[np.ndarray]:
    """The format has no header and two samples a byte, so many files decode as one stream."""
    data = [path.read_bytes() for path in paths]
    command = ["ffmpeg", "-v", "error", "-f", "g722", "-i", "-", "-f", "f32le", "-"]
    decoded = subprocess.run(command, input=b"".join(data), capture_output=True, check=True).stdout
    return np.split(np.frombuffer(decoded, np.float32), np.cumsum([2 * len(part) for part in data])[:-1])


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

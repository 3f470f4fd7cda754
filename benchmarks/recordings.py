"""Reads a folder of AEC Challenge recordings, and the speech that calls are simulated from."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soundfile
import soxr

from aec.resources import data_folder

RATE = 16000
SAMPLE_VOICES = {"far": "ref.wav", "near": "voice.wav"}


def pairs(root: Path, talk: str) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Yield (name, microphone, reference), cut to one length, for the clips with `talk` in their names."""
    for path in sorted(root.rglob(f"*{talk}*_mic.wav")):
        mic, ref = _read(path), _read(path.with_name(path.name.replace("_mic.wav", "_lpb.wav")))
        length = min(len(mic), len(ref))
        yield path.name[:6] + ("+move" if "movement" in path.name else ""), mic[:length], ref[:length]


def speech(root: Path | None, side: str, seconds: float, first: int) -> np.ndarray:
    """Running speech of unit power, from clip `first` on.

    The clips are the challenge's `farend_speech_*` or `nearend_speech_*` files if `root` has any,
    and otherwise pieces of the sample call.
    """
    clips = [np.trim_zeros(_read(path)) for path in sorted(root.rglob(f"{side}end_speech_*.wav"))[:50]] if root else []
    clips = clips or np.array_split(np.trim_zeros(_read(data_folder("samples") / SAMPLE_VOICES[side])), 6)
    clips = [clip / clip.std() for clip in clips]
    first %= len(clips)
    return np.resize(np.concatenate(clips[first:] + clips[:first]), int(seconds * RATE))


def _read(path: Path) -> np.ndarray:
    samples, rate = soundfile.read(path, dtype="float32")
    return samples if rate == RATE else soxr.resample(samples, rate, RATE)

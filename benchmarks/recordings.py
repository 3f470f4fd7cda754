"""Reads a folder of AEC Challenge recordings, and the speech and noise that calls are simulated from."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soundfile
import soxr

from aec.common.resources import data_folder
from simulation.random_calls.draw import Draw
from simulation.random_calls.noises import fan

RATE = 16000
SAMPLE_VOICES = {"far": "ref.wav", "near": "voice.wav"}


def pairs(root: Path, talk: str) -> Iterator[tuple[str, np.ndarray, np.ndarray, int]]:
    """Yield (name, microphone, reference, rate), cut to one length, for the clips whose names match `talk`."""
    for path in sorted(root.rglob(f"*{talk}*_mic.wav")):
        rate = soundfile.info(path).samplerate
        mic, ref = _read(path, rate), _read(path.with_name(path.name.replace("_mic.wav", "_lpb.wav")), rate)
        length = min(len(mic), len(ref))
        yield path.name[:6] + ("+move" if "movement" in path.name else ""), mic[:length], ref[:length], rate


def speech(root: Path | None, side: str, seconds: float, first: int, rate: int = RATE) -> np.ndarray:
    """Running speech of unit power, from clip `first` on.

    The clips are the challenge's `farend_speech_*` or `nearend_speech_*` files if `root` has any,
    and otherwise pieces of the sample call.
    """
    clips = [np.trim_zeros(_read(path)) for path in sorted(root.rglob(f"{side}end_speech_*.wav"))[:50]] if root else []
    clips = clips or np.array_split(np.trim_zeros(_read(data_folder("samples") / SAMPLE_VOICES[side])), 6)
    clips = [clip / clip.std() for clip in clips]
    first %= len(clips)
    return _resampled(np.resize(np.concatenate(clips[first:] + clips[:first]), int(seconds * RATE)), RATE, rate)


def noises(root: Path | None, rate: int) -> dict[str, np.ndarray]:
    """Of unit power: the mono FLAC files in `root`/noise, or else a fan."""
    found = {path.stem: _read(path, rate) for path in sorted(root.glob("noise/*.flac"))} if root else {}
    found = found or {"fan": fan(Draw(np.random.default_rng(0), {}, rate, 20 * rate))}
    return {name: noise / noise.std() for name, noise in found.items()}


def _read(path: Path, rate: int = RATE) -> np.ndarray:
    samples, own_rate = soundfile.read(path, dtype="float32")
    return _resampled(samples, own_rate, rate)


def _resampled(samples: np.ndarray, own_rate: int, rate: int) -> np.ndarray:
    return samples if own_rate == rate else soxr.resample(samples, own_rate, rate)

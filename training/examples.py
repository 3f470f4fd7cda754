"""Runs simulated calls through the real engine, and keeps what its suppressor saw and should have done."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage, signal

from aec import load_config
from aec.dsp.engine import Engine, run
from aec.dsp.suppressor import frames
from aec.dsp.suppressor.features import FEATURES
from aec.dsp.suppressor.network import COMPRESSION, Weights
from simulation.calls import Call
from simulation.random_calls import random_call
from simulation.random_sources import Corpus

FEATURE_SCALE = 42  # Features are stored as int8, in steps of half a decibel.
CHUNK = 128  # Frames that one training step runs through.
CALLS_A_SHARD = 100


class Example(NamedTuple):
    features: np.ndarray  # [frame, band, feature]
    magnitudes: np.ndarray  # [frame, band, 3], compressed: the residual, the wanted signal, the voice alone.


def _record(engine: Engine, call: Call) -> tuple[np.ndarray, np.ndarray]:
    """The hops on which the network ran, and for each [feature, band], with the residual's power as a last feature."""
    s = engine.suppressor
    hop, out, hops, rows = s.hop, np.zeros(s.hop, np.float32), [], []
    for number in range(len(call.mic) // hop):
        run(engine, call.mic[number * hop :][:hop], call.ref[number * hop :][:hop], out)
        if s.active:
            hops.append(number)
            rows.append(np.concatenate([s.features.values, s.features.residual.power]))
    return np.array(hops, int), np.array(rows, np.float32).reshape(len(hops), FEATURES + 1, frames.BANDS)


def make_example(call: Call, weights: Weights) -> Example:
    """The frames on which the network runs. No feature depends on `weights`, so any will do."""
    config = load_config()
    engine = Engine(config, call.rate, call.ref.ndim, weights)
    hop, (kept, values) = engine.suppressor.hop, _record(engine, call)
    kept = kept[: len(kept) // CHUNK * CHUNK]
    values = values[: len(kept)].transpose(0, 2, 1)
    highpass = signal.butter(2, config.highpass.cutoff_hz, "high", fs=call.rate, output="sos")
    wanted, voice = (
        _band_powers(signal.sosfilt(highpass, part + 1e-15), call.rate, hop, kept) for part in (call.wanted, call.voice)
    )
    # Errors are judged against the voice's level, or in a call without one, against the echo's.
    loud_voice = np.quantile(ndimage.uniform_filter1d(call.voice**2, call.rate // 4)[::400], 0.9)
    level = max(loud_voice, (0.2 if call.voice.any() else 0.5) * call.mic.var())
    powers = np.stack([values[..., -1], wanted, voice], axis=-1) / (frames.BINS * level + 1e-20)
    features = np.rint(values[..., :-1] * FEATURE_SCALE).astype(np.int8, order="C")
    return Example(features, (powers ** (COMPRESSION / 2)).astype(np.float16, order="C"))


def _band_powers(samples: np.ndarray, rate: int, hop: int, kept: np.ndarray) -> np.ndarray:
    padded = np.pad(samples.astype(np.float32), (frames.SIZE - hop, 0))
    windowed = sliding_window_view(padded, frames.SIZE)[kept * hop] * frames.windows(rate)[0].astype(np.float32)
    return (np.abs(fft.rfft(windowed)[:, : frames.BINS]) + 1e-12) ** 2 @ frames.band_means(rate).astype(np.float32)


def write_shard(path: Path, seed: list[int], corpus: Corpus, weights: Weights) -> None:
    rng = np.random.default_rng(seed)
    examples = [make_example(random_call(rng, corpus), weights) for _ in range(CALLS_A_SHARD)]
    features, magnitudes = (np.concatenate(part) for part in zip(*examples, strict=True))
    ends = np.cumsum([len(example.features) for example in examples])
    np.savez(path.with_suffix(".part.npz"), features=features, magnitudes=magnitudes, ends=ends)
    path.with_suffix(".part.npz").rename(path)


def read_shard(path: Path) -> list[Example]:
    with np.load(path) as stored:
        parts = (np.split(stored[name], stored["ends"][:-1]) for name in Example._fields)
        return [Example(*pair) for pair in zip(*parts, strict=True) if len(pair[0])]

"""Runs simulated calls through the real engine, and keeps what its suppressor saw and should have done."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from numba import types
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage, signal

from aec import load_config
from aec.dsp.engine import Engine, run
from aec.dsp.native import entry, span_at
from aec.dsp.suppressor import frames
from aec.dsp.suppressor.features import FEATURES
from aec.dsp.suppressor.network import COMPRESSION, Weights
from aec.dsp.vectors import copy
from training import calls
from training.corpus import Corpus

FEATURE_SCALE = 42  # Features are stored as int8, in steps of half a decibel.
CHUNK = 128  # Frames that one training step runs through.
CALLS_A_SHARD = 100
_ROW = (FEATURES + 1) * frames.BANDS + 1
_engine_at = Engine.at


class Example(NamedTuple):
    features: np.ndarray  # [frame, band, feature]
    magnitudes: np.ndarray  # [frame, band, 3], compressed: the residual, the wanted signal, the voice alone.


def _record(address: int, mic_address: int, ref_address: int, rows_address: int, count: int) -> None:
    """Write a row for each hop: the features, the residual's power, and whether the network ran."""
    engine = _engine_at(address)
    s, channels = engine.suppressor, engine.channels
    hop = s.frames.hop
    mic, ref = span_at(mic_address, count * hop), span_at(ref_address, count * hop * channels)
    for frame in range(count):
        row = span_at(rows_address, count * _ROW)[frame * _ROW :]
        run(engine, mic[frame * hop : (frame + 1) * hop], ref[frame * hop * channels :], row)
        copy(s.features.values, row)
        copy(s.features.residual.power, row[s.features.values.size :])
        row[_ROW - 1] = 1.0 if s.active else 0.0


def make_example(call: calls.Call, weights: Weights) -> Example:
    """The frames on which the network runs. No feature depends on `weights`, so any will do."""
    config = load_config()
    engine = Engine(config, call.rate, call.ref.ndim, weights)
    hop = engine.suppressor.frames.hop
    rows = np.zeros((len(call.mic) // hop, _ROW), np.float32)
    record = entry(_record, types.void(*[types.intp] * 5))
    record(engine.address, call.mic.ctypes.data, call.ref.ctypes.data, rows.ctypes.data, len(rows))
    (kept,) = np.nonzero(rows[:, -1])
    kept = kept[: len(kept) // CHUNK * CHUNK]
    values = rows[kept, :-1].reshape(len(kept), FEATURES + 1, frames.BANDS).transpose(0, 2, 1)
    highpass = signal.butter(2, config.highpass.cutoff_hz, "high", fs=call.rate, output="sos")
    wanted, voice = (_band_powers(signal.sosfilt(highpass, part + 1e-15), call.rate, hop, kept) for part in call[3:])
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
    examples = [make_example(calls.simulate(rng, corpus), weights) for _ in range(CALLS_A_SHARD)]
    features, magnitudes = (np.concatenate(part) for part in zip(*examples, strict=True))
    ends = np.cumsum([len(example.features) for example in examples])
    np.savez(path.with_suffix(".part.npz"), features=features, magnitudes=magnitudes, ends=ends)
    path.with_suffix(".part.npz").rename(path)


def read_shard(path: Path) -> list[Example]:
    with np.load(path) as stored:
        parts = (np.split(stored[name], stored["ends"][:-1]) for name in Example._fields)
        return [Example(*pair) for pair in zip(*parts, strict=True) if len(pair[0])]

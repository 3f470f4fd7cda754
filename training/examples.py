"""Runs simulated calls through the real engine, and keeps what its suppressor saw and what the sound was made of."""

from ctypes import c_int64
from functools import cache
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage, signal

from aec import load_config
from aec.dsp.common.ring import Ring
from aec.dsp.engine import Engine, run_at
from aec.dsp.suppressor import frames, treble
from aec.dsp.suppressor.features import CALL_FEATURES, FEATURES
from aec.dsp.suppressor.frames import BANDS, BINS, LOW_BANDS, SIZE
from aec.dsp.suppressor.layers import Weights
from aec.dsp.suppressor.network import COMPRESSION, WEIGHTS, prepare
from aec.native.kernels import c_function
from aec.native.lanes import LANES
from aec.native.spans import pointer_to
from simulation.calls import Call
from simulation.random_calls.calls import random_call
from simulation.signals import Array, filtered
from training import corpus

FEATURE_SCALE = 42  # Features are stored as int8, in steps of half a decibel.
CHUNK = 64  # The frames that one step runs through, and so how far gradients reach. An example has whole chunks.
VOICED_DB = -27  # Against its loud moments, a voice counts from here.
HANGOVER_HOPS = 16  # A voice also counts for this long after it ends.

# One frame of an example. Magnitudes are compressed, and given for each of the frame's two hops.
FRAME = np.dtype(
    [
        ("features", np.int8, (BANDS, FEATURES)),
        ("call_features", np.int8, (CALL_FEATURES,)),
        ("voiced", np.int8),
        ("residual", np.float16, (2, BANDS)),
        ("wanted", np.float16, (2, BANDS)),  # The voice with its noise.
        ("voice", np.float16, (2, BANDS)),
        ("echo", np.float16, (2, BANDS)),  # What the linear stage left of it.
        ("floor", np.float16, (BANDS,)),  # The noise's median.
    ]
)


class Examples:
    """Random calls without end, by number. The same seed and number give the same call."""

    def __init__(self, work: Path, seed: list[int], validation: bool) -> None:
        self.corpus, self.seed = corpus.load(work, validation), [*seed, int(validation)]

    def __getitem__(self, number: int) -> Array:
        return make_example(random_call(np.random.default_rng([*self.seed, number]), self.corpus))


def make_example(call: Call) -> Array:
    """An array of FRAME."""
    config = load_config()
    engine = Engine(config, call.rate, call.ref.ndim, _zero_weights())
    example = np.zeros((len(call.mic) * 100 // call.rate - 1) // CHUNK * CHUNK, FRAME)
    residual = _record(engine, call, example)
    mic, wanted, voice = (
        filtered(part, call.rate, "high", config.highpass.cutoff_hz) for part in (call.mic, call.wanted, call.voice)
    )
    low_wanted, low_voice = (_low_band(engine, part)[: len(residual)] for part in (wanted, voice))
    parts = {
        "residual": (residual, mic),
        "wanted": (low_wanted, wanted),
        "voice": (low_voice, voice),
        "echo": (residual - low_wanted, mic - wanted),
    }
    powers = {name: _band_powers(engine, *pair, len(example)) for name, pair in parts.items()}
    powers["floor"] = np.median(np.maximum(powers["wanted"] - powers["voice"], 0)[::5, 0], axis=0)
    # Errors are judged against the voice's level, or in a call without one, against the microphone's.
    loud_voice = np.quantile(ndimage.uniform_filter1d(low_voice**2, engine.linear.rate // 4)[::400], 0.9)
    level = BINS * max(loud_voice, (0.2 if call.voice.any() else 0.5) * mic.var()) + 1e-20
    for name, power in powers.items():
        example[name] = (power / level) ** (COMPRESSION / 2)
    loudness = (
        powers["voice"].reshape(-1, BANDS)[:, :LOW_BANDS]
        @ frames.band_shares(engine.linear.rate).sum(axis=0)[:LOW_BANDS]
    )
    loud = loudness > BINS**2 * max(loud_voice, 1e-3 * mic.var()) * 10 ** (VOICED_DB / 10) + 1e-20
    example["voiced"] = np.convolve(loud, np.ones(HANGOVER_HOPS))[: len(loud) : 2] > 0
    return example


@cache
def _zero_weights() -> Weights:
    """With these the engine runs fastest, and never lets the network rest. Otherwise no feature depends on them."""
    with np.load(WEIGHTS) as arrays:
        return prepare({name: np.zeros_like(array) for name, array in arrays.items()})


def _record(engine: Engine, call: Call, example: Array) -> Array:
    """Fill in the features, and return the linear stage's residual."""
    s, step, count = engine.suppressor, call.rate // 100, len(example)
    values, call_values = s.features.values, s.features.call_values
    rows, call_rows = np.zeros((count + 1, values.size), np.float32), np.zeros((count + 1, CALL_FEATURES), np.float32)
    out, residual = np.zeros(step, np.float32), np.zeros((count + 1, 2 * s.hop), np.float32)
    run = c_function(run_at)
    for n in range(count + 1):
        run(
            engine.pointer,
            pointer_to(call.mic[n * step :]),
            pointer_to(call.ref[n * step :]),
            pointer_to(out),
            c_int64(step),
        )
        rows[n], call_rows[n], residual[n] = values, call_values, _since(s.residual, n * 2 * s.hop)[: 2 * s.hop]
    example["features"] = np.rint(rows[:-1].reshape(count, FEATURES, BANDS).transpose(0, 2, 1) * FEATURE_SCALE).clip(
        -127, 127
    )
    example["call_features"] = np.rint(call_rows[:-1] * FEATURE_SCALE).clip(-127, 127)
    return residual.ravel()


def _since(ring: Ring, time: int) -> Array:
    return ring.data[LANES + time % ring.capacity :]


def _low_band(engine: Engine, samples: Array) -> Array:
    """As the engine resamples it, from a whole multiple of the low rate."""
    return (
        signal.upfirdn(engine.split.down.kernels[::-1], samples, 1, engine.split.down.step)
        if engine.splits
        else samples
    )


def _band_powers(engine: Engine, low: Array, whole: Array, count: int) -> Array:
    """[frame, hop, band]. The network runs as a frame's first hop ends, two hops into the call."""
    rate, ends = engine.linear.rate, (np.arange(2 * count) + 2) * engine.suppressor.hop
    powers = _spectra(low, ends, frames.windows(rate)[0]) @ frames.band_means(rate).astype(np.float32)
    if engine.splits:
        spectra = _spectra(whole, (ends - 1) * engine.split.down.step + 1, treble.window(engine.rate))
        powers[:, LOW_BANDS:] = spectra @ treble.band_means(engine.rate).T.astype(np.float32)
    return powers.reshape(count, 2, BANDS)


def _spectra(samples: Array, ends: Array, window: Array) -> Array:
    windowed = sliding_window_view(np.pad(samples.astype(np.float32), (SIZE, 0)), SIZE)[ends] * window.astype(
        np.float32
    )
    return (np.abs(fft.rfft(windowed)[:, :BINS]) + 1e-12) ** 2

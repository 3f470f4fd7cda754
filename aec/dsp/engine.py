"""Wires the stages in signal order. The library, files, live audio and the study all run this.

    high-pass -> (down to 16 kHz) -> linear canceller -> suppressor -> (up, and the treble added back)

Work is cut at fixed points of the call's own clock, never of the caller's blocks.
"""

from typing import Any

import numpy as np
from numba import types

from aec.dsp.band_split import CLEAN, LOW_RATE, MIC, TREBLE_GAIN, BandSplit, merge_up, split_down
from aec.dsp.highpass import Highpass, filter_in_place
from aec.dsp.linear import Linear, cancel, supervise
from aec.dsp.native import Samples, State, callback, entry, kernel, span_at
from aec.dsp.native.lanes import LANES
from aec.dsp.native.processor import call_address, flush_denormals, restore_denormals
from aec.dsp.native.spans import address_of
from aec.dsp.ring import write
from aec.dsp.suppressor.network import Weights, shipped_weights
from aec.dsp.suppressor.stage import Suppressor, exchange, finish_hop
from aec.dsp.vectors import copy, energy
from aec.settings import Config

LOUDEST = 1e7  # Larger samples are clipped here, so that their powers still fit a float32.
CHUNK = 480  # Samples taken from the caller at a time.
_ROW = CHUNK + LANES


class Engine(State):
    """One call's whole state. Only one thread at a time may run it."""

    code: int  # The address of the compiled `_process`.
    handle: int  # Its own address.
    rate: int
    channels: int
    latency: int
    suppresses: bool
    splits: bool
    mic_highpass: Highpass
    left_highpass: Highpass
    right_highpass: Highpass
    split: BandSplit  # Only if it `splits`.
    linear: Linear
    suppressor: Suppressor  # Only if it `suppresses`.
    inputs: Samples  # Rows: the microphone, then the reference's channels.
    clean: Samples
    treble_gains: Samples

    def __init__(self, config: Config, rate: int, channels: int, weights: Weights | None = None) -> None:
        self.handle, self.rate, self.channels = self.address, rate, channels
        self.suppresses = config.suppressor.amount > 0
        self.splits = self.suppresses and rate > LOW_RATE
        cutoff_hz = config.highpass.cutoff_hz
        self.mic_highpass, self.left_highpass, self.right_highpass = (Highpass(cutoff_hz, rate) for _ in range(3))
        self.linear = Linear(config, LOW_RATE if self.splits else rate, channels)
        if self.suppresses:
            self.suppressor = Suppressor(config.suppressor, self.linear.rate, weights or shipped_weights())
            self.latency = 2 * self.suppressor.frames.hop
        if self.splits:
            self.split = BandSplit(rate, channels, self.latency, CHUNK)
            self.latency = self.split.latency
        self.inputs = np.zeros((1 + channels) * _ROW, np.float32)
        self.clean = self.treble_gains = np.zeros(_ROW, np.float32)
        self.code = callback(_process, types.void(*[types.intp] * 5)).address


_engine_at = Engine.at


@kernel
def run(engine: Engine, mic: Samples, ref: Samples, out: Samples) -> None:
    """Clean `mic` into `out`, which may be `mic`. `ref` has its channels interleaved.

    Safe on an audio thread. It calls the engine through a pointer, so a kernel that uses it
    compiles in a moment.
    """
    call_address(engine.code, (engine.handle, address_of(mic), address_of(ref), address_of(out), mic.size))


def array_runner() -> Any:
    """`run` for Python: (engine.address, mic, ref, out), on flat contiguous float32 arrays."""
    source = types.Array(types.float32, 1, "C", readonly=True)
    return entry(_run_arrays, types.void(types.intp, source, source, types.float32[::1]))


def _run_arrays(address: int, mic: Samples, ref: Samples, out: Samples) -> None:
    pointers = np.intp(mic.ctypes.data), np.intp(ref.ctypes.data), np.intp(out.ctypes.data)
    call_address(_engine_at(address).code, (address, pointers[0], pointers[1], pointers[2], mic.size))


def _process(address: int, mic_address: int, ref_address: int, out_address: int, count: int) -> None:
    engine = _engine_at(address)
    mic, out = span_at(mic_address, count), span_at(out_address, count)
    ref = span_at(ref_address, count * engine.channels)
    mode = flush_denormals()
    for start in range(0, count, CHUNK):
        chunk = out[start : start + CHUNK]
        _take(mic[start:], 1, engine.mic_highpass, engine.inputs[: chunk.size])
        for channel in range(engine.channels):
            highpass, row = engine.right_highpass if channel else engine.left_highpass, (1 + channel) * _ROW
            source = ref[start * engine.channels + channel :]
            _take(source, engine.channels, highpass, engine.inputs[row : row + chunk.size])
        size = _go_down(engine, chunk.size) if engine.splits else chunk.size
        _clean(engine, size)
        if engine.splits:
            _go_up(engine, size, chunk)
        else:
            copy(engine.clean[:size], chunk)
    restore_denormals(mode)


@kernel
def _take(source: Samples, stride: int, highpass: Highpass, row: Samples) -> None:
    """NaN and infinity count as silence."""
    for n in range(row.size):
        sample = source[n * stride]
        row[n] = min(max(sample, -LOUDEST), LOUDEST) if abs(sample) < np.inf else 0.0
    filter_in_place(highpass, row)


@kernel
def _go_down(engine: Engine, count: int) -> int:
    split = engine.split
    for row in range(1 + engine.channels):
        write(split.high, row, split.now, engine.inputs[row * _ROW :], count)
    split.now += count
    return split_down(split, 1 + engine.channels, engine.inputs, _ROW)


@kernel
def _clean(engine: Engine, count: int) -> None:
    """From `inputs` to `clean`, in pieces that end with each of the filter's blocks and the suppressor's hops."""
    linear, done = engine.linear, 0
    block = linear.filter.block
    hop = engine.suppressor.frames.hop if engine.suppresses else block
    while done < count:
        size = min(count - done, block - linear.now % block, hop - linear.now % hop)
        write(linear.mic, 0, linear.now, engine.inputs[done:], size)
        for channel in range(engine.channels):
            write(linear.ref, channel, linear.now, engine.inputs[(1 + channel) * _ROW + done :], size)
        residual = cancel(linear, size)
        if engine.suppresses:
            exchange(engine.suppressor, linear, residual, engine.clean[done : done + size], engine.treble_gains[done:])
        else:
            copy(residual[:size], engine.clean[done:])
        linear.levels.output_energy += energy(engine.clean[done : done + size])
        if linear.now % block == 0:
            supervise(linear)
        if engine.suppresses and linear.now % hop == 0:
            finish_hop(engine.suppressor, linear)
        done += size


@kernel
def _go_up(engine: Engine, count: int, out: Samples) -> None:
    split, start = engine.split, engine.linear.now - count
    write(split.low, MIC, start, engine.inputs, count)
    write(split.low, CLEAN, start, engine.clean, count)
    write(split.low, TREBLE_GAIN, start, engine.treble_gains, count)
    merge_up(split, out)

"""Wires the stages in signal order. The library, files, live audio and the study all run this."""

from typing import Any

import numpy as np
from numba import types

from aec.dsp.highpass import Highpass, filter_in_place
from aec.dsp.linear import Linear, cancel, supervise
from aec.dsp.native import Samples, State, callback, entry, kernel, span_at
from aec.dsp.native.lanes import LANES
from aec.dsp.native.processor import call_address, flush_denormals, restore_denormals
from aec.dsp.native.spans import address_of
from aec.dsp.ring import write
from aec.dsp.vectors import copy
from aec.settings import Config

LOUDEST = 1e7  # Larger samples are clipped here, so that their powers still fit a float32.
CHUNK = 1024


class Engine(State):
    """One call's whole state. Only one thread at a time may run it."""

    code: int  # The address of the compiled `_process`.
    handle: int  # Its own address.
    rate: int
    channels: int
    latency: int
    mic_highpass: Highpass
    left_highpass: Highpass
    right_highpass: Highpass
    linear: Linear
    scratch: Samples

    def __init__(self, config: Config, rate: int, channels: int) -> None:
        self.handle, self.rate, self.channels = self.address, rate, channels
        self.linear = Linear(config, rate, channels)
        cutoff_hz = config.highpass.cutoff_hz
        self.mic_highpass, self.left_highpass, self.right_highpass = (Highpass(cutoff_hz, rate) for _ in range(3))
        self.scratch = np.zeros(CHUNK + LANES, np.float32)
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
    linear, done = engine.linear, 0
    block = linear.filter.block
    while done < count:
        size = min(count - done, block - linear.now % block)
        _take(engine, mic[done:], 1, size, engine.mic_highpass)
        write(linear.mic, 0, linear.now, engine.scratch, size)
        for channel in range(engine.channels):
            highpass = engine.right_highpass if channel else engine.left_highpass
            _take(engine, ref[done * engine.channels + channel :], engine.channels, size, highpass)
            write(linear.ref, channel, linear.now, engine.scratch, size)
        copy(cancel(linear, size), out[done:])
        if linear.now % block == 0:
            supervise(linear)
        done += size
    restore_denormals(mode)


@kernel
def _take(engine: Engine, source: Samples, stride: int, count: int, highpass: Highpass) -> None:
    for n in range(count):
        sample = source[n * stride]
        engine.scratch[n] = min(max(sample, -LOUDEST), LOUDEST) if abs(sample) < np.inf else 0.0
    filter_in_place(highpass, engine.scratch[:count])

"""Wires the stages in signal order. The library, files, live audio and the study all run this.

    high-pass -> (down to 16 kHz) -> linear canceller -> suppressor -> gain -> (up, with the treble) -> limiter

Work is cut at fixed points of the call's own clock, never of the caller's blocks.
"""

import numpy as np

from aec.config.settings import Config
from aec.dsp.common.band_split import CONTROLS, BandSplit, high_time, merge_up, split_down
from aec.dsp.common.echo_status import EchoStatus
from aec.dsp.common.highpass import Highpass, filter_in_place
from aec.dsp.common.peaks import note
from aec.dsp.common.ring import Ring, since, write
from aec.dsp.common.vectors import copy
from aec.dsp.linear.stage import Linear, cancel
from aec.dsp.recovery.controller import supervise
from aec.dsp.recovery.report import report
from aec.dsp.recovery.stage import Recovery, count_output
from aec.dsp.suppressor.frames import MAX_RATE as SUPPRESSOR_RATE
from aec.dsp.suppressor.gain_control import GainControl, amplify, limit, plan_hop
from aec.dsp.suppressor.layers import Weights
from aec.dsp.suppressor.network import shipped_weights
from aec.dsp.suppressor.stage import Suppressor, exchange, finish_hop, treble_control
from aec.dsp.suppressor.treble import measure_hop
from aec.native import Samples, State, entry, kernel, span_at
from aec.native.lanes import LANES
from aec.native.loader import load
from aec.native.processor import flush_denormals, restore_denormals

LARGEST_SAMPLE = np.float32(1e7)  # Larger samples are clipped here, so that their powers still fit a float32.
CHUNK = 480  # Samples taken from the caller at a time.
ROW = CHUNK + LANES  # The distance from one row of `inputs` to the next.


class Engine(State):
    """One call's whole state. Only one thread at a time may run it."""

    rate: int
    channels: int
    latency: int
    time: int  # Samples taken.
    hold: int  # The microphone is held back by this many samples.
    held: Ring
    suppresses: bool
    splits: bool
    controls_gain: bool
    voice_probability: float  # The highest in the output of the last `run`.
    mic_highpass: Highpass
    left_highpass: Highpass
    right_highpass: Highpass
    split: BandSplit  # Only if it `splits`.
    linear: Linear
    recovery: Recovery
    status: EchoStatus
    suppressor: Suppressor  # Only if it `suppresses`.
    gain_control: GainControl  # Only if it `controls_gain`.
    inputs: Samples  # Rows: the microphone, then the reference's channels.
    clean: Samples
    controls: Samples  # Rows, for the treble.

    def __init__(
        self,
        config: Config,
        rate: int,
        channels: int,
        weights: Weights | None = None,
        lookahead_s: float = 0,
        ref_may_be_late: bool = True,
    ) -> None:
        """The reference may be given up to `lookahead_s` before it is played: see `revision`.

        Without `ref_may_be_late`, the reference is known to come before its echo. Whatever follows the microphone in
        it is then the user's returning voice, which the delay search does not look at.
        """
        self.rate, self.channels = rate, channels
        self.suppresses = config.uses_network
        self.splits = self.suppresses and rate > SUPPRESSOR_RATE
        cutoff_hz = config.highpass.cutoff_hz
        self.mic_highpass, self.left_highpass, self.right_highpass = (Highpass(cutoff_hz, rate) for _ in range(3))
        linear_rate = SUPPRESSOR_RATE if self.splits else rate
        self.linear = Linear(config, linear_rate, channels, rate, lookahead_s)
        self.recovery = Recovery(self.linear, lookahead_s > 0, ref_may_be_late)
        self.status = EchoStatus()
        if self.suppresses:
            self.suppressor = Suppressor(config, self.linear.rate, rate, channels, weights or shipped_weights())
            self.latency = 2 * self.suppressor.hop
        self.controls_gain = config.gain.target_dbfs is not None
        if self.controls_gain:
            self.gain_control = GainControl(config.gain, self.suppressor.hop / self.linear.rate, rate)
        if self.splits:
            self.split = BandSplit(rate, SUPPRESSOR_RATE, channels, self.latency, CHUNK)
            self.latency = self.split.latency
        self.hold = round(config.delay.hold_mic_ms * rate / 1000)
        self.held, self.latency = Ring(self.hold + CHUNK, CHUNK), self.latency + self.hold
        self.inputs = np.zeros((1 + channels) * ROW, np.float32)
        self.clean, self.controls = np.zeros(ROW, np.float32), np.zeros(CONTROLS * ROW, np.float32)
        load()  # Whatever can go wrong with the machine code does so here, and not in the first block.


@entry
def run_at(engine: Engine, mic: int, ref: int, out: int, count: int) -> None:
    """`run` on addresses, which Python passes faster than it does spans."""
    run(engine, span_at(mic, count), span_at(ref, count * engine.channels), span_at(out, count))


@entry
def run(engine: Engine, mic: Samples, ref: Samples, out: Samples) -> None:
    """Clean `mic` into `out`, which may be `mic`. `ref` has its channels interleaved. Safe on an audio thread."""
    mode = flush_denormals()
    if engine.suppresses:
        engine.voice_probability = engine.suppressor.turn_probability
    for start in range(0, mic.size, CHUNK):
        chunk = out[start : min(start + CHUNK, mic.size)]
        _prepare(engine, mic[start:], ref[start * engine.channels :], chunk.size)
        size = split_down(engine.split, engine.inputs, 0, ROW, chunk.size) if engine.splits else chunk.size
        _clean(engine, size)
        if engine.splits:
            merge_up(engine.split, engine.inputs, engine.clean, engine.controls, ROW, size, chunk)
        else:
            copy(engine.clean[:size], chunk)
        if engine.controls_gain:
            limit(engine.gain_control, chunk)
    restore_denormals(mode)


@kernel
def _prepare(engine: Engine, mic: Samples, ref: Samples, count: int) -> None:
    """Fill `inputs`."""
    inputs, linear = engine.inputs, engine.linear
    _take(mic, 1, inputs[:count])
    write(engine.held, 0, engine.time, inputs, count)
    if engine.hold:
        copy(since(engine.held, 0, engine.time - engine.hold)[:count], inputs)
    engine.time += count
    note(linear.mic_peaks, inputs, ROW, 1, count)
    filter_in_place(engine.mic_highpass, inputs[:count])
    prepare_ref(engine, ref, count)


@kernel
def prepare_ref(engine: Engine, ref: Samples, count: int) -> None:
    """Fill the reference's rows of `inputs`."""
    inputs = engine.inputs
    for channel in range(engine.channels):
        _take(ref[channel:], engine.channels, inputs[(1 + channel) * ROW :][:count])
    note(engine.linear.ref_peaks, inputs[ROW:], ROW, engine.channels, count)
    for channel in range(engine.channels):
        filter_in_place(
            engine.right_highpass if channel else engine.left_highpass, inputs[(1 + channel) * ROW :][:count]
        )


@kernel
def _take(source: Samples, stride: int, row: Samples) -> None:
    """Copy a channel into `row`. NaN and infinity count as silence."""
    for n in range(row.size):
        sample = source[n * stride]
        row[n] = min(max(sample, -LARGEST_SAMPLE), LARGEST_SAMPLE) if abs(sample) < np.inf else np.float32(0)


@kernel
def _clean(engine: Engine, count: int) -> None:
    """From `inputs` to `clean`, in pieces that end with each of the filter's blocks and the suppressor's hops."""
    linear, block, done = engine.linear, engine.linear.block, 0
    hop = engine.suppressor.hop if engine.suppresses else block
    while done < count:
        start = linear.now
        size = min(count - done, block - start % block, hop - start % hop)
        out = engine.clean[done : done + size]
        residual, difference = cancel(linear, engine.inputs[done:], ROW, size)
        if engine.suppresses:
            exchange(engine.suppressor, start, residual, difference, out)
        else:
            copy(residual[:size], out)
        count_output(engine.recovery, engine.clean[done:], size)
        if engine.suppresses:
            _play_out(engine, start, done, size)
        if linear.now % block == 0:
            supervise(engine.recovery)
        if engine.suppresses and linear.now % hop == 0:
            _finish_hop(engine)
        done += size


@kernel
def _play_out(engine: Engine, start: int, done: int, size: int) -> None:
    """Give a piece of `clean` its gain, and its treble's controls."""
    s = engine.suppressor
    engine.voice_probability = max(engine.voice_probability, s.turn_probability)
    if engine.controls_gain:
        amplify(engine.gain_control, engine.clean[done : done + size], start % s.hop, s.hop)
    for row in range(CONTROLS if engine.splits else 0):
        control = engine.controls[row * ROW + done :][:size]
        treble_control(s, row, start, control)
        if engine.controls_gain:
            amplify(engine.gain_control, control, start % s.hop, s.hop)


@kernel
def _finish_hop(engine: Engine) -> None:
    linear, s = engine.linear, engine.suppressor
    report(engine.recovery, engine.status)
    if engine.splits:
        measure_hop(s.treble, engine.split.high, engine.channels, high_time(engine.split, linear.now))
    finish_hop(s, linear.now, linear.mic, linear.ref, engine.status)
    if engine.controls_gain:
        plan_hop(engine.gain_control, s.output, s.voice_probability)

"""Hands what one engine has learned to another, so that settings can change during a call."""

from typing import Any

from numba import types

from aec.dsp.echo_filter import EchoFilter, forget_path, seek
from aec.dsp.engine import Engine
from aec.dsp.linear import Linear
from aec.dsp.native import callback, kernel
from aec.dsp.native.lanes import LANES, load
from aec.dsp.native.processor import call_address
from aec.dsp.native.state import clone
from aec.dsp.ring import Ring, put, since
from aec.dsp.vectors import copy

_engine_at = Engine.at


def handover_code() -> Any:
    """The compiled handover. Pass its `address` to `hand_over`."""
    return callback(_hand_over, types.void(types.intp, types.intp))


@kernel
def hand_over(code: int, old: Engine, new: Engine) -> None:
    """Give a fresh engine of the same rate and channels the old one's history, delay and echo path.

    Safe on an audio thread, between two calls of `run`. Afterwards `new` goes on where `old` stopped.
    Above 16 kHz, turning the suppressor on or off changes the filter's rate, and it learns anew.
    """
    call_address(code, (old.handle, new.handle))


def _hand_over(old_address: int, new_address: int) -> None:
    old, new = _engine_at(old_address), _engine_at(new_address)
    for source, target in (
        (old.mic_highpass, new.mic_highpass),
        (old.left_highpass, new.left_highpass),
        (old.right_highpass, new.right_highpass),
    ):
        target.band, target.low = source.band, source.low
    if old.linear.rate != new.linear.rate:
        return
    _carry_linear(old.linear, new.linear)
    if old.suppresses and new.suppresses:
        exponent, adds_noise = new.suppressor.exponent, new.suppressor.adds_noise
        clone(old.suppressor, new.suppressor)
        new.suppressor.exponent, new.suppressor.adds_noise = exponent, adds_noise
    if old.splits:
        clone(old.split, new.split)


@kernel
def _carry_linear(old: Linear, new: Linear) -> None:
    f = new.filter
    new.now = new.search.time = old.now
    new.last_sound, new.unconfirmed_s = old.last_sound, old.unconfirmed_s
    _carry_history(old.mic, new.mic, 1, old.now)
    _carry_history(old.ref, new.ref, f.channels, old.now)
    same_range = old.search.offset == new.search.offset and old.searches == new.searches
    if same_range and old.filter.line.delay <= f.line.longest:
        f.line.delay = old.filter.line.delay
        new.locked, new.echo_found, new.peak_tap = old.locked, old.echo_found, old.peak_tap
        clone(old.levels, new.levels)
        _carry_path(old.filter, f)
        if new.tracks_drift:
            clone(old.tracker, new.tracker)
            f.line.slope = old.filter.line.slope
    seek(f, new.mic, new.ref, old.now - old.now % f.block)  # `cancel` makes up the rest of the block.


@kernel
def _carry_history(old: Ring, new: Ring, rows: int, now: int) -> None:
    for row in range(rows):
        for time in range(now - min(old.capacity, new.capacity) + LANES, now, LANES):
            put(new, row, time, load(since(old, row, time), 0))


@kernel
def _carry_path(old: EchoFilter, new: EchoFilter) -> None:
    """Keep the taps that both filters have in the same place, and be ready to learn the others."""
    forget_path(new, old.coupling)
    new.peak, new.ref_power.energy, new.ref_power.seconds = old.peak, old.ref_power.energy, old.ref_power.seconds
    new.mix.leak, new.mix.usual_yy = old.mix.leak, old.mix.usual_yy
    early, block = min(old.slow.length, new.slow.length), new.block
    late = min(old.tail.partitions, new.tail.partitions) if old.tail.skipped == new.tail.skipped else 0
    for channel in range(new.channels):
        end = (channel + 1) * old.slow.width
        copy(old.slow.taps[end - early : end], new.slow.taps[(channel + 1) * new.slow.width - early :])
        source, target = channel * old.tail.partitions * block, channel * new.tail.partitions * block
        copy(old.tail.responses[2 * source :][: 2 * late * block], new.tail.responses[2 * target :])
        copy(old.tail.misalignment[source:][: late * block], new.tail.misalignment[target:])
    if old.controlled and old.slow.bands == new.slow.bands and old.slow.length == new.slow.length:
        copy(old.control.misalignment, new.control.misalignment)
        copy(old.control.error_power, new.control.error_power)

"""Gives a fresh linear stage the history, delay and echo path of a running one with other settings."""

from aec.dsp.alignment import delay_search
from aec.dsp.common.ring import Ring, put, since
from aec.dsp.common.vectors import copy
from aec.dsp.linear.echo_filter import EchoFilter, forget_path, seek
from aec.dsp.linear.stage import Linear
from aec.native import kernel
from aec.native.lanes import LANES, load
from aec.native.state import clone


@kernel
def continue_from(old: Linear, new: Linear) -> None:
    """Both must have the same rate and channels."""
    f = new.filter
    new.now = old.now
    delay_search.start_at(new.search, old.now)
    new.last_sound, new.unconfirmed_s = old.last_sound, old.unconfirmed_s
    _carry_history(old.mic, new.mic, 1, old.now)
    _carry_history(old.ref, new.ref, f.channels, old.now)
    same_range = old.fixed_delay == new.fixed_delay and old.searches == new.searches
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
    early, block = min(old.main.fir.length, new.main.fir.length), new.block
    late = min(old.tail.partitions, new.tail.partitions) if old.tail.skipped == new.tail.skipped else 0
    for channel in range(new.channels):
        end = (channel + 1) * old.main.fir.width
        copy(old.main.fir.taps[end - early : end], new.main.fir.taps[(channel + 1) * new.main.fir.width - early :])
        source, target = channel * old.tail.partitions * block, channel * new.tail.partitions * block
        copy(old.tail.responses[2 * source :][: 2 * late * block], new.tail.responses[2 * target :])
        copy(old.tail.misalignment[source:][: late * block], new.tail.misalignment[target:])
    if old.controlled and old.main.bands == new.main.bands and old.main.fir.length == new.main.fir.length:
        copy(old.control.misalignment, new.control.misalignment)
        copy(old.control.error_power, new.control.error_power)

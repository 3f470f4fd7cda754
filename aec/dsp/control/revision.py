"""Rewrites the reference's past, so that an engine can be given it ahead of time.

An agent's reply is known before it is played. Given that much sooner, its echo is still found when
the microphone has lost some time and the echo comes before it is due. But nothing is known ahead of
a reply until it is queued, and what was given may never be played. So the past must be changed, in
every history that is made from it.
"""

from aec.dsp.alignment import delay_search, envelopes
from aec.dsp.common import highpass
from aec.dsp.common.band_split import high_time, rewind, split_down
from aec.dsp.common.ring import write
from aec.dsp.engine import CHUNK, ROW, Engine, prepare_ref
from aec.dsp.recovery import far_end, saved_paths
from aec.dsp.recovery.stage import Recovery
from aec.dsp.suppressor.treble import measure_ref_hop
from aec.native import Samples, entry, kernel
from aec.native.processor import flush_denormals, restore_denormals


def history_samples(engine: Engine) -> int:
    """How much of the reference's past the engine reads, at the call's rate."""
    linear = engine.linear
    return int((linear.filter.line.longest + max(linear.replay, linear.filter.reach)) * engine.rate / linear.rate)


@entry
def revise(engine: Engine, ref: Samples, shift: int, lookahead: int) -> None:
    """Take `ref` in place of the newest reference, with its channels interleaved.

    It is `shift` samples further on, so every delay grows by that. Its last `lookahead` samples are yet to be played.
    """
    mode, linear, r = flush_denormals(), engine.linear, engine.recovery
    scale = linear.rate / engine.rate
    start = _rewrite(engine, ref)
    delay_search.reread(r.new_echo.search, linear.ref, linear.now - start, shift * scale)
    envelopes.reread(r.envelopes, linear.ref, engine.channels, linear.now, shift * scale)
    r.match.matcher.ref_end, linear.lookahead = 0, lookahead * scale
    _shift_delays(r, shift * scale)
    far_end.reread(r.far_end, linear, start, round(shift * scale))
    restore_denormals(mode)


@kernel
def _rewrite(engine: Engine, ref: Samples) -> int:
    """Run `ref` through the engine's first stages. Return the time at which it starts, at the filter's rate."""
    linear, count = engine.linear, ref.size // engine.channels
    linear.ref_peaks.time = engine.time - count
    highpass.forget(engine.left_highpass)
    highpass.forget(engine.right_highpass)
    start = time = rewind(engine.split, engine.time - count) if engine.splits else engine.time - count
    for done in range(0, count, CHUNK):
        size = min(count - done, CHUNK)
        prepare_ref(engine, ref[done * engine.channels :], size)
        if engine.splits:
            size = split_down(engine.split, engine.inputs, 1, ROW, size)
            _rewrite_treble(engine, time, time + size)
        for channel in range(engine.channels):
            write(linear.ref, channel, time, engine.inputs[(1 + channel) * ROW :], size)
        time += size
    return start


@kernel
def _rewrite_treble(engine: Engine, start: int, end: int) -> None:
    treble, hop = engine.suppressor.treble, engine.suppressor.hop
    for hops in range(start // hop, end // hop):
        treble.hops = hops
        measure_ref_hop(treble, engine.split.high, engine.channels, high_time(engine.split, (hops + 1) * hop))


@kernel
def _shift_delays(r: Recovery, shift: float) -> None:
    linear, line = r.linear, r.linear.filter.line
    line.delay = min(max(line.delay + shift, linear.fixed_delay), line.longest)
    saved_paths.shift_delays(r.paths, shift)
    for score in (r.match.newest, r.match.newest_later, r.match.older, r.new_echo.score):
        score.delay += shift
    r.diagnosis.out_of_reach_delay += round(shift)
    r.gaps.cell -= round(shift / linear.rate * linear.ref_peaks.cells_per_s)

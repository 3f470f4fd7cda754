"""Tells a running engine what is known from looking ahead, in a recording or a meeting, as a live call cannot."""

from collections.abc import Iterator
from contextlib import contextmanager

from aec.dsp.alignment import drift
from aec.dsp.engine import Engine
from aec.dsp.linear import presence
from aec.dsp.linear.echo_filter import seek
from aec.dsp.recovery import saved_paths
from aec.dsp.recovery.controller import adopt_saved_path
from aec.native import entry
from aec.native.processor import flush_denormals, restore_denormals


def expect_echo(engine: Engine) -> None:
    """Tell the engine that the echo is still there.

    Input that was cut off in mid-sound looks like an echo that has gone.
    """
    presence.expect_echo(engine.linear.filter.presence)


@contextmanager
def known_voice(engine: Engine) -> Iterator[None]:
    """Wrap a stretch in which the user's voice returns in the reference.

    The engine would take that long double talk for a device that leaks more, and would then adapt faster, to the voice.
    """
    mixer = engine.linear.filter.mix
    leak = mixer.leak
    yield
    mixer.leak = min(mixer.leak, leak)


@entry
def shift_echo(engine: Engine, shift: float, variance: float) -> None:
    """Lengthen the delay by `shift` of the filter's samples, which was measured with this variance."""
    linear, f = engine.linear, engine.linear.filter
    if f.time < linear.now:  # A replay is under way, at a delay that the engine has just found for itself.
        return
    mode = flush_denormals()
    f.line.delay = min(max(f.line.delay + shift, linear.fixed_delay), f.line.longest)
    saved_paths.shift_delays(engine.recovery.paths, shift)
    seek(f, linear.mic, linear.ref, linear.now - linear.now % f.block)
    drift.expect_lateness(linear.tracker, variance)
    restore_denormals(mode)


@entry
def trust_given_path(engine: Engine) -> None:
    """Have the engine use the path that it was just given, with no trial: it was learned from the sound to come."""
    r = engine.recovery
    saved_paths.mark_tried(r.paths)
    adopt_saved_path(r, r.paths.newest, r.paths.delays[r.paths.newest])
    engine.linear.filter.mix.gain = 1.0

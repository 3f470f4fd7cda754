"""Tells a running engine what the survey of a whole recording knows, and a live call cannot."""

from collections.abc import Iterator
from contextlib import contextmanager

from aec.dsp.engine import Engine
from aec.dsp.linear import presence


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

"""Corrects a running engine's beliefs, where a whole recording shows them to be wrong."""

from collections.abc import Iterator
from contextlib import contextmanager

from aec.dsp.engine import Engine
from aec.dsp.linear import presence


def expect_echo(engine: Engine) -> None:
    """For an engine whose input was cut off in mid-sound, which it takes for an echo that has gone."""
    presence.expect_echo(engine.linear.filter.presence)


@contextmanager
def known_voice(engine: Engine) -> Iterator[None]:
    """For a stretch in which the user's voice returns in the reference.

    The engine would take that unending double talk for a device that leaks more, and adapt faster, to the voice.
    """
    mixer = engine.linear.filter.mix
    leak = mixer.leak
    yield
    mixer.leak = min(mixer.leak, leak)

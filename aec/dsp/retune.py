"""Hands what one engine has learned to another, so that settings can change during a call."""

from typing import Any

from numba import types

from aec.dsp.engine import Engine
from aec.dsp.native import callback, kernel
from aec.dsp.native.processor import call_address
from aec.dsp.vectors import copy

_engine_at = Engine.at


def handover_code() -> Any:
    """The compiled handover. Pass its `address` to `hand_over`."""
    return callback(_hand_over, types.void(types.intp, types.intp))


@kernel
def hand_over(code: int, old: Engine, new: Engine) -> None:
    """Give a fresh engine of the same rate and channels the old one's history, delay and echo path.

    Safe on an audio thread, between two calls of `run`. Afterwards `new` goes on where `old` stopped.
    """
    call_address(code, (old.handle, new.handle))


def _hand_over(old_address: int, new_address: int) -> None:
    old, new = _engine_at(old_address).linear.filter, _engine_at(new_address).linear.filter
    if old.slow.taps.size == new.slow.taps.size:
        copy(old.slow.taps, new.slow.taps)

"""Hands what one engine has learned to another, so that settings can change during a call."""

from aec.dsp.common import highpass
from aec.dsp.engine import Engine
from aec.dsp.linear import handover
from aec.dsp.suppressor import stage as suppressor
from aec.native import entry
from aec.native.state import clone


@entry
def hand_over(old: Engine, new: Engine) -> None:
    """Give a fresh engine of the same rate and channels the old one's history, delay and echo path.

    Safe on an audio thread, between two calls of `run`. Afterwards `new` goes on where `old` stopped.
    Above 16 kHz, turning the suppressor on or off changes the filter's rate, and it learns anew.
    """
    highpass.continue_from(old.mic_highpass, new.mic_highpass)
    highpass.continue_from(old.left_highpass, new.left_highpass)
    highpass.continue_from(old.right_highpass, new.right_highpass)
    if old.linear.rate != new.linear.rate:
        return
    handover.continue_from(old.linear, new.linear)
    if old.suppresses and new.suppresses:
        suppressor.continue_from(old.suppressor, new.suppressor)
    if old.splits:
        clone(old.split, new.split)

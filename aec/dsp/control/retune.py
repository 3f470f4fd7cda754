"""Hands what one engine has learned to another, so that settings can change during a call."""

from aec.config.settings import Config
from aec.dsp.common import highpass
from aec.dsp.common.ring import carry
from aec.dsp.control.echo_path import give_path, proven_path
from aec.dsp.engine import Engine
from aec.dsp.recovery import handover
from aec.dsp.suppressor import gain_control
from aec.dsp.suppressor import stage as suppressor
from aec.native import entry
from aec.native.state import clone


def successor(old: Engine, config: Config) -> Engine:
    """A fresh engine that remembers the old one's room. The old one may be running on another thread."""
    new = Engine(config, old.rate, old.channels)
    give_path(new, proven_path(old))
    return new


@entry
def hand_over(old: Engine, new: Engine) -> None:
    """Give its `successor` the old engine's history and newest path, so that it goes on where that stopped.

    Safe on an audio thread, between two calls of `run`. Above 16 kHz, turning the suppressor on or
    off changes the filter's rate. Then the history does not fit, and only the path is kept.
    """
    highpass.continue_from(old.mic_highpass, new.mic_highpass)
    highpass.continue_from(old.left_highpass, new.left_highpass)
    highpass.continue_from(old.right_highpass, new.right_highpass)
    new.time = old.time
    carry(old.held, new.held, 1, old.time)
    if new.suppresses:
        new.suppressor.stream_start.has_passed_sound = old.time > 0
    if old.linear.rate != new.linear.rate:
        handover.resume(old.recovery, new.recovery)
        return
    handover.continue_from(old.recovery, new.recovery, (new.hold - old.hold) * new.linear.rate / new.rate)
    if old.suppresses and new.suppresses:
        suppressor.continue_from(old.suppressor, new.suppressor)
    if old.controls_gain and new.controls_gain:
        gain_control.continue_from(old.gain_control, new.gain_control)
    if old.splits:
        clone(old.split, new.split)

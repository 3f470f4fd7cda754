"""The record that the recovery controller hands the linear stage. Nothing else writes it."""

from aec.native import State


class Guidance(State):
    subtracts: bool  # The estimate is subtracted. Otherwise, under step control, the microphone passes untouched.
    aligned: bool  # The delay is that of an echo, so what the filter leaves is worth searching.
    proven: bool  # The path has worked, so if it stops fitting, that is no reason to unlearn it.
    on_trial: bool  # The path is held still, so that the shadow filter can show whether it is wrong.
    has_echo: bool  # An echo is known, so its drift can be followed.
    voice_returns: bool  # The reference is now the user's voice, so soon after it that a filter could predict it.

"""The record that the linear stage hands the suppressor, beside its signals."""

from aec.native import State


class EchoStatus(State):
    """What is known of the echo now."""

    possible: bool  # False while the far end is silent, and once it has talked a while with no echo, as on headphones.
    found: bool
    misfits: bool  # The estimate has stopped fitting the microphone, as it does after a jump.
    lost: bool  # It misfits so plainly that the echo must be elsewhere, where it would pass for a voice.
    delay_samples: int  # Of the reference, as the filter has it.
    least_delay_samples: int  # The echo comes no sooner.
    sound_s: float  # Of far-end sound since learning began.
    best_erle: float  # Of the last few seconds, as a ratio.
    search_score: float  # The delay search's best peak, in standard deviations of chance.

"""The record that the linear stage hands the suppressor, beside its signals."""

from aec.native import State


class EchoStatus(State):
    """What is known of the echo now."""

    possible: bool  # False while the far end is silent, and once it has talked a while with no echo, as on headphones.
    found: bool
    muted: bool  # The microphone gives exact zeros, which say nothing of the room.
    misfits: bool  # The microphone holds much more or less than the estimate, as it does after a jump.
    unconfirmed: bool  # The far end has paused since the estimate last fitted, and the delay may have changed.
    mishap: float  # Set to 1 when the echo goes absent, or a new one appears. It fades within a second.
    most_gain: float  # A limit on the output's gain. It is under 1 for a moment after an agent's echo has jumped.
    gap: float  # From 0 to 1: how surely the echo of a gap in the reference is due.
    delay_samples: int  # The reference's delay, as the filter has it.
    least_delay_samples: int  # The echo comes no sooner.
    sound_s: float  # Seconds of far-end sound since learning began.
    best_erle: float  # The best ERLE of the last few seconds, as a ratio.
    search_score: float  # The delay search's best peak, in standard deviations of chance.
    onset_score: float  # The same for its best match of onsets.
    onset_shortfall: float  # By how much `onset_score` is less than any echo would give. 0 once an echo is found.
    envelope_score: float  # From 0 to 1: how closely the microphone's loudness follows the reference's.

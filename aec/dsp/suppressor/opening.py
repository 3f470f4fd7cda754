"""The start of a stream, before the network has heard enough to go by.

Many microphones open with up to 35 ms of stale sound, which ends in a click. It may be the echo of something played
before the reference began, so where there is a far end, the stream fades in.

The network knows no levels. So until a line's hiss has lasted longer than a vowel could, it takes it for a word that
the stream opened in, and would mute the microphone before there is any comfort noise to refill it.
"""

from aec.dsp.common.ring import Ring, since
from aec.dsp.common.vectors import energy
from aec.dsp.echo_status import EchoStatus
from aec.dsp.suppressor.frames import HOP_S, SIZE
from aec.native import State, kernel

STALE_S, FADE_S = 0.04, 0.06
HISS_S = 0.5
SPEECH = 10 ** (-36 / 10)  # Mean power, in a window: over the hiss of a line, and 10 dB under ordinary speech.


class Opening(State):
    seconds: float  # Since the suppressor began, up to HISS_S.
    has_passed_sound: bool  # After that, a fade would be a hole.
    has_heard_speech: bool


@kernel
def follow_opening(opening: Opening, echo: EchoStatus, ref: Ring, channels: int, now: int) -> None:
    """Call it once a hop."""
    if opening.seconds < HISS_S:
        opening.seconds += HOP_S
        opening.has_passed_sound |= not (echo.possible or echo.muted)
        for row in range(channels):
            opening.has_heard_speech |= energy(since(ref, row, now - SIZE)[:SIZE]) > SPEECH * SIZE


@kernel
def only_hiss_so_far(opening: Opening) -> bool:
    return opening.seconds < HISS_S and not opening.has_heard_speech


@kernel
def fade_in(opening: Opening) -> float:
    """The gain at the end of the hop that is being completed."""
    return 1.0 if opening.has_passed_sound else min(max((opening.seconds - HOP_S - STALE_S) / FADE_S, 0.0), 1.0) ** 2

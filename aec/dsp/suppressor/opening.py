"""Keeps the room's sound at the start of a call whose far end has not yet spoken.

The network knows no levels. So until a line's hiss has lasted longer than a vowel could, it takes it for a word that
the stream opened in, and would mute the microphone before there is any comfort noise to refill it.
"""

from aec.dsp.common.ring import Ring, since
from aec.dsp.common.vectors import energy
from aec.dsp.suppressor.frames import HOP_S, SIZE
from aec.native import State, kernel

HOPS = round(0.5 / HOP_S)
SPEECH = 10 ** (-36 / 10)  # Mean power, in a window: over the hiss of a line, and 10 dB under ordinary speech.


class Opening(State):
    hops: int  # So far, up to HOPS.


@kernel
def only_hiss_so_far(opening: Opening, ref: Ring, channels: int, now: int) -> bool:
    """Call it once a hop."""
    if opening.hops < HOPS:
        opening.hops += 1
        for row in range(channels):
            if energy(since(ref, row, now - SIZE)[:SIZE]) > SPEECH * SIZE:
                opening.hops = HOPS
    return opening.hops < HOPS

"""Decides, every few samples, whether the estimated echo is in the microphone at all.

It is not while the microphone is muted, the sound goes to headphones, the loudspeaker sleeps or
the delay has jumped. Subtracting would then add an echo, and learning would erase a good path.
The decision is a running likelihood ratio (Page's test), so a plain change takes milliseconds and
one under a voice takes as long as it needs.

Some devices gate their microphone, and their echo goes with every weak syllable. That is how
they are, and no mishap, so there the echo counts as present throughout.
"""

import math

from aec.dsp.common.vectors import TINY
from aec.native import State, kernel
from aec.native.lanes import LANES

# Milliseconds times the log of the ratio between the error's power and the microphone's, summed:
GONE, BACK = 40.0, 25.0
BACK_FROM_SILENCE = 2.0  # Nothing else was in the microphone, so nothing can match by chance.
SILENT = 1e-3  # Of the estimate's power. Under it the microphone holds no more than hiss.
GATING, GATING_MEMORY_S = 3.0, 6.0  # An echo that goes so often in such a time is gated.
ALLOWANCE = 0.05  # Taken off each millisecond's log, so that chance does not add up.


class Presence(State):
    absent: bool
    missing: bool  # The same, gated or not.
    episodes: float
    silent: bool  # Since it went absent, the microphone has had no sound near the estimate's.
    score: float
    interval_ms: float

    def __init__(self, rate: int) -> None:
        self.interval_ms = 1000 * LANES / rate


@kernel
def weigh(p: Presence, mic: float, estimate: float, error: float) -> None:
    """Take in one vector's energies."""
    evidence = math.log((error + TINY) / (mic + TINY))
    p.score = max(p.score + p.interval_ms * ((-evidence if p.missing else evidence) - ALLOWANCE), 0.0)
    if p.score > (GONE if not p.missing else BACK_FROM_SILENCE if p.silent else BACK):
        p.missing, p.score, p.episodes = not p.missing, 0.0, p.episodes + (not p.missing)
    p.episodes *= 1 - p.interval_ms / 1000 / GATING_MEMORY_S
    p.absent = p.missing and not is_gated(p)
    if mic < SILENT * estimate:
        p.silent = True
    elif p.score == 0 and mic > 0.5 * estimate and evidence < 0.7:
        p.silent = False


@kernel
def is_gated(p: Presence) -> bool:
    return p.episodes > GATING


@kernel
def assume(p: Presence, absent: bool) -> None:
    p.absent = p.missing = p.silent = absent
    p.score = 0.0

"""Decides, every few samples, whether the estimated echo is in the microphone at all.

It is not while the microphone is muted, the sound goes to headphones, the loudspeaker sleeps or the delay has jumped.
Subtracting would then add an echo, and learning would erase a good path, so the filter stops both at once.
Two candidates compete: the microphone as it is, and the filter's error. The one that is not in use gathers a score.

A device that compresses or gates its sound makes the estimate miss for whole syllables, though the echo is still
there. So the more the filter usually leaves, the more evidence it takes to declare the echo absent.
"""

from aec.dsp.common import evidence
from aec.native import State, entry, kernel
from aec.native.lanes import LANES

LEAK_PRIOR_NAT_S = -2.5  # The prior for an absent echo is this times the share that the filter usually leaves.
RETURN_PRIOR_NAT_S = 0.015  # An echo that went is likely to come back.
RETURN_FROM_SILENCE_PRIOR_NAT_S = 0.038  # In a silent microphone, nothing else can match the estimate by chance.
SILENT_SHARE = 1e-3  # A microphone under this share of the estimate's power holds no more than hiss.
ALLOWANCE_NATS = 0.05  # Taken off each log ratio, so that chance does not add up.


class Presence(State):
    absent: bool
    silent: bool  # Since the echo went absent, the microphone has had no sound near the estimate's level.
    score: evidence.Score
    interval_s: float

    def __init__(self, rate: int) -> None:
        self.score, self.interval_s = evidence.Score(), LANES / rate


@kernel
def weigh(p: Presence, mic: float, estimate: float, error: float, leak: float) -> None:
    """Take in one vector's energies."""
    against_path = evidence.log_ratio(error, mic)
    if p.absent:
        nats, prior_nat_s = -against_path, RETURN_FROM_SILENCE_PRIOR_NAT_S if p.silent else RETURN_PRIOR_NAT_S
    else:
        nats, prior_nat_s = against_path, LEAK_PRIOR_NAT_S * leak
    evidence.add(p.score, p.interval_s * (nats - ALLOWANCE_NATS))
    if evidence.wins(p.score, prior_nat_s):
        p.absent, p.score.nat_s = not p.absent, 0.0
    if mic < SILENT_SHARE * estimate:
        p.silent = True
    elif p.score.nat_s == 0 and mic > estimate / 2 and error < 2 * mic:
        p.silent = False


@entry
def expect_echo(p: Presence) -> None:
    """Take the echo to be present, whatever the score says."""
    assume(p, False)


@kernel
def assume(p: Presence, absent: bool) -> None:
    p.absent = p.silent = absent
    p.score.nat_s = 0.0

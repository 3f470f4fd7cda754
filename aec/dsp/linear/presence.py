"""Decides, every few samples, whether the estimated echo is in the microphone at all.

It is not while the microphone is muted, the sound goes to headphones, the loudspeaker sleeps or the delay has jumped.
Subtracting would then add an echo, and learning would erase a good path, so the filter stops both at once.
The candidates are the microphone as it is and the filter's error. Whichever is out of use runs up a score.

Some devices gate their microphone, and their echo goes with every weak syllable. That is how
they are, and no mishap, so there the echo counts as present throughout.
"""

from aec.dsp.common import evidence
from aec.native import State, entry, kernel
from aec.native.lanes import LANES

RETURN_PRIOR_NAT_S = 0.015  # An echo that went is likely to come back,
RETURN_FROM_SILENCE_PRIOR_NAT_S = 0.038  # and in a silent microphone nothing can match it by chance.
SILENT_SHARE = 1e-3  # Of the estimate's power. Under it the microphone holds no more than hiss.
GATED_EPISODES, GATED_MEMORY_S = 3.0, 6.0  # An echo that goes so often in such a time is gated.
ALLOWANCE_NATS = 0.05  # Taken off each log ratio, so that chance does not add up.


class Presence(State):
    absent: bool
    missing: bool  # The same, gated or not.
    episodes: float
    silent: bool  # Since it went absent, the microphone has had no sound near the estimate's.
    score: evidence.Score
    gone_prior_nat_s: float  # More than 0 where jumps are expected.
    interval_s: float

    def __init__(self, rate: int) -> None:
        self.score, self.interval_s = evidence.Score(), LANES / rate


@kernel
def weigh(p: Presence, mic: float, estimate: float, error: float) -> None:
    """Take in one vector's energies."""
    against_path = evidence.log_ratio(error, mic)
    evidence.add(p.score, p.interval_s * ((-against_path if p.missing else against_path) - ALLOWANCE_NATS))
    return_prior_nat_s = RETURN_FROM_SILENCE_PRIOR_NAT_S if p.silent else RETURN_PRIOR_NAT_S
    if evidence.wins(p.score, return_prior_nat_s if p.missing else p.gone_prior_nat_s):
        p.missing, p.score.nat_s, p.episodes = not p.missing, 0.0, p.episodes + (not p.missing)
    p.episodes *= 1 - p.interval_s / GATED_MEMORY_S
    p.absent = p.missing and not is_gated(p)
    if mic < SILENT_SHARE * estimate:
        p.silent = True
    elif p.score.nat_s == 0 and mic > estimate / 2 and error < 2 * mic:
        p.silent = False


@kernel
def is_gated(p: Presence) -> bool:
    return p.episodes > GATED_EPISODES


@entry
def expect_echo(p: Presence) -> None:
    """The echo has not gone, whatever it has seemed to do."""
    assume(p, False)
    p.episodes = 0.0


@kernel
def assume(p: Presence, absent: bool) -> None:
    p.absent = p.missing = p.silent = absent
    p.score.nat_s = 0.0

"""The candidate that the reference has the microphone mixed into it, sample for sample.

While only the user talks, the reference is then an exact copy of the microphone. So is a test's made-up echo, such as
`mic = 0.5 * ref`. With no delay between them, only the gain can tell: a mix passes on at most all of the
microphone, and an echo is fainter than its reference.
"""

from aec.dsp.common import evidence
from aec.dsp.common.ring import since
from aec.dsp.common.vectors import TINY, dot
from aec.dsp.linear.stage import Linear
from aec.native import Samples, State, kernel

COPY_SHARE = 0.985  # A copy explains this share of the microphone's power. No echo through a room comes that close.
MOST_MIX_GAIN = 1.05  # A mix passes the microphone at a gain of at most 1. The rest allows for the measure's error.
MOST_NATS = 4.0  # What one block can count for.
END_PRIOR_NAT_S = -1.0  # The reference's own echo can lower its power for a moment, as no mix could.


class MixedReference(State):
    wins: bool
    gain: float  # The microphone's gain in the reference.
    score: evidence.Score  # The evidence for changing `wins`.

    def __init__(self) -> None:
        self.score = evidence.Score()


@kernel
def weigh(m: MixedReference, linear: Linear) -> None:
    """Call it after each block. A mix is ruled out when subtracting the microphone makes the reference louder."""
    start, block_s = linear.now - linear.block, linear.filter.block_s
    mic = since(linear.mic, 0, start)[: linear.block]
    heard, copies, against = dot(mic, mic), False, MOST_NATS
    for channel in range(linear.filter.channels):
        ref = since(linear.ref, channel, start)[: linear.block]
        product, played = dot(mic, ref), dot(ref, ref)
        is_copy = product * product > COPY_SHARE * heard * played + TINY and 0 < product < MOST_MIX_GAIN * heard
        if is_copy and _is_more_than_a_tone(mic, ref):
            copies, m.gain = True, product / heard
        against = min(against, evidence.log_ratio(abs(played - 2 * m.gain * product + m.gain**2 * heard), played))
    evidence.add(m.score, block_s * (against if m.wins else 1.0 if copies else -MOST_NATS))
    if evidence.wins(m.score, END_PRIOR_NAT_S * m.wins):
        m.wins, m.score.nat_s = not m.wins, 0.0


@kernel
def _is_more_than_a_tone(mic: Samples, ref: Samples) -> bool:
    """Whether the two are still alike without their strongest tone. A tone's echo is a copy too, if its phase fits."""
    neighbours = power = TINY
    for n in range(1, mic.size - 1):
        neighbours, power = neighbours + mic[n] * (mic[n - 1] + mic[n + 1]), power + mic[n] * mic[n]
    notch, product, heard, played = neighbours / power, 0.0, 0.0, 0.0
    for n in range(1, mic.size - 1):
        own, other = mic[n - 1] + mic[n + 1] - notch * mic[n], ref[n - 1] + ref[n + 1] - notch * ref[n]
        product, heard, played = product + own * other, heard + own * own, played + other * other
    return product * product > heard * played / 2

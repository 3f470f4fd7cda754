"""The candidate that the reference is, at this moment, the user's own voice.

It is when the far end has echo of its own, a mixer returns the microphone, or two microphones share a room. An echo
follows its reference, and a voice leads its copy. So a lead that the delay search finds is taken for the voice, unless
it rings as an echo does: then the reference is late. Once the lead and its gain are known, the microphone tells how
loud the returning voice is, block by block. A reference that is no louder than that is the voice.
"""

from aec.dsp.alignment import ringing
from aec.dsp.alignment.delay_search import Peak
from aec.dsp.linear.levels import block_energy, stands_out
from aec.dsp.linear.stage import Linear
from aec.dsp.recovery.far_end import power_gain, recent_start
from aec.native import State, kernel

# The reference counts as the voice up to this many times the expected power, since a room's gain differs from vowel to
# vowel.
MARGIN_RATIO = 4.0
HELD_SHARE = 0.7  # A held energy keeps this share from block to block, as a room rings on.
PREDICTABLE_LEAD_S = 0.09  # A voice that returns sooner can be predicted from its own copy.
# While an echo is known, a lead needs this score. What the filter leaves of a held vowel can reach less.
ALIGNED_LEAD_SCORE = 20.0
LEAD_KEPT_S = 2.0  # A lead is forgotten after this much sound that passed for the voice, with no lead to be seen.
LATE_TAIL_DB, LATE_AFTER_S = 1.1, 0.6  # A lead with this tail, over this much sound, is a late reference.
# A voice can reach 2 dB by chance, or if its copy is played aloud. Where that is likely, the tail must be longer: with
# less than this much sound, or with a lead more coherent than a room leaves it. `_is_doubted` has the other cases.
DOUBTED_LATE_TAIL_DB, DOUBTED_FOR_S, COPY_COHERENCE_SHARE = 2.5, 2.0, 0.92
# A loop from this gain on may be howling, if the shadow filter leaves under this share of what passes for the voice.
HOWL_LOOP_GAIN_RATIO, HOWL_SHARE, HOWL_HOLD_S = 0.4, 0.25, 0.3


class ReturningVoice(State):
    lead_samples: int  # By how much the microphone leads the reference. 0 while no lead is known.
    is_new: bool  # The lead was found in the newest block.
    is_late: bool  # The lead is that of an echo, and the reference comes too late to cancel it.
    returns: bool  # The reference is the user's voice, in the newest block.
    returns_soon: bool
    power_gain: float  # From the microphone to the reference.
    voice: float  # The held energy of the microphone's block that is due to return now.
    ref: float  # The held energy of the reference.
    last_score: float
    unconfirmed_s: float
    howls_until: int
    ringing: ringing.Ringing

    def __init__(self, linear: Linear) -> None:
        self.ringing = ringing.Ringing(linear.rate, linear.block)


@kernel
def weigh(v: ReturningVoice, linear: Linear, ref: float, lead: Peak) -> None:
    """Call it after each block, with the reference's energy in it."""
    f, now, leads = linear.filter, linear.now, lead.clear and lead.delay_samples < 0
    v.is_new = False
    is_sure = v.lead_samples > 0 or not f.guidance.aligned or lead.score > ALIGNED_LEAD_SCORE
    if leads and is_sure and lead.score > v.last_score:  # The score only falls once the lead has ended.
        _confirm(v, linear, -lead.delay_samples)
    v.last_score = lead.score
    if v.unconfirmed_s > LEAD_KEPT_S or not v.lead_samples:
        v.lead_samples, v.is_late, v.returns, v.returns_soon = 0, False, False, False
        return
    v.voice = max(HELD_SHARE * v.voice, block_energy(linear.unexplained, 1, now - v.lead_samples, f.block))
    v.ref = max(HELD_SHARE * v.ref, ref)
    explained = v.ref < MARGIN_RATIO * v.power_gain * v.voice
    if explained and leads and now % (ringing.FRAME_BLOCKS // 2 * f.block) == 0:
        ringing.measure(v.ringing, linear.unexplained, now - v.lead_samples, linear.ref, now)
        is_doubted = _is_doubted(v, linear, lead)
        least_db = LATE_TAIL_DB / 2 if v.is_late else DOUBTED_LATE_TAIL_DB if is_doubted else LATE_TAIL_DB
        rings = v.ringing.seconds > LATE_AFTER_S and v.ringing.tail_db > least_db
        # A proven path whose echo is there shows that the reference is on time. The paper's filter proves any fit.
        v.is_late = rings and not (f.controlled and f.guidance.proven and not f.presence.absent)
    loop_gain = v.power_gain * f.path_energy * f.guidance.aligned
    if loop_gain > HOWL_LOOP_GAIN_RATIO and f.shadow.error < HOWL_SHARE * f.shadow.main_error:
        v.howls_until = now + int(HOWL_HOLD_S * linear.rate)
    v.unconfirmed_s += (explained and stands_out(linear.levels, v.voice)) * f.block_s
    v.returns = explained and not v.is_late
    v.returns_soon = v.returns and v.lead_samples < PREDICTABLE_LEAD_S * linear.rate and now > v.howls_until


@kernel
def _is_doubted(v: ReturningVoice, linear: Linear, lead: Peak) -> bool:
    """Whether a short tail proves too little. A voice that is played aloud returns soon, and has an echo after it."""
    may_be_played = v.lead_samples < PREDICTABLE_LEAD_S * linear.rate or linear.filter.guidance.aligned
    return may_be_played or lead.coherence > COPY_COHERENCE_SHARE or v.ringing.seconds < DOUBTED_FOR_S


@kernel
def _confirm(v: ReturningVoice, linear: Linear, lead_samples: int) -> None:
    gain = power_gain(
        linear, linear.unexplained, 1, linear.ref, linear.filter.channels, lead_samples, recent_start(linear)
    )
    v.is_new = not v.lead_samples or abs(lead_samples - v.lead_samples) > linear.lead
    if v.is_new:
        ringing.forget(v.ringing)
        v.power_gain, v.is_late = gain, False
    v.power_gain = v.power_gain**HELD_SHARE * gain ** (1 - HELD_SHARE)
    v.lead_samples, v.unconfirmed_s = lead_samples, 0.0

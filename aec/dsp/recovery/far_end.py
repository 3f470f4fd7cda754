"""When the reference last had sound, and how loud it is against the microphone."""

from aec.dsp.common.ring import Ring
from aec.dsp.common.vectors import TINY
from aec.dsp.linear.levels import block_energy
from aec.dsp.linear.stage import Linear
from aec.native import State, kernel

HISS_POWER, HISS_RANGE_RATIO = 1e-7, 16.0  # Under -70 dBFS, a reference that stays this near its least power is hiss.
QUIET_SHARE = 1e-5  # A block under this share of the reference's mean power counts as silent.
PAUSE_S = 0.7  # A loudspeaker may sleep or a stream restart in a silence this long.
RECENT_S = 0.25  # Levels are compared over this time.


class FarEnd(State):
    last_sound: int  # When the reference, before any delay, last had sound.
    paused_at: int  # When it last began to sound after a pause.
    least: float  # The least energy of any of its blocks, digital silence aside.

    def __init__(self, linear: Linear) -> None:
        self.last_sound, self.least = -int(linear.filter.line.longest) - linear.rate, 1 / TINY


@kernel
def follow_sound(far: FarEnd, linear: Linear) -> float:
    """Take in the newest block, and return its energy."""
    energy = _ref_energy(linear, linear.now)
    if energy > 0 and linear.now >= linear.block:
        far.least = min(far.least, energy)
    if _sounds(far, linear, energy):
        _note_sound(far, linear, linear.now, True)
    return energy


@kernel
def reread(far: FarEnd, linear: Linear, start: int, shift: int) -> None:
    """The reference has changed from `start` on, and every delay is `shift` longer."""
    known_until = far.last_sound - shift
    far.last_sound = min(start, known_until)
    for end in range(start + linear.block, linear.now, linear.block):
        if _sounds(far, linear, _ref_energy(linear, end)):
            _note_sound(far, linear, end, end > known_until)


@kernel
def _note_sound(far: FarEnd, linear: Linear, end: int, is_new: bool) -> None:
    if is_new and end - far.last_sound > PAUSE_S * linear.rate:
        far.paused_at = linear.now
    far.last_sound = end


@kernel
def _ref_energy(linear: Linear, end: int) -> float:
    """The energy of the reference's block before `end`, before any delay."""
    return block_energy(linear.ref, linear.filter.channels, end, linear.block)


@kernel
def _sounds(far: FarEnd, linear: Linear, energy: float) -> bool:
    """Whether a block of the reference with this energy stands above silence."""
    hiss = min(HISS_POWER * linear.block, HISS_RANGE_RATIO * far.least) * (not linear.filter.guidance.has_echo)
    return energy > max(QUIET_SHARE * linear.levels.ref, hiss)


@kernel
def may_echo(far: FarEnd, linear: Linear) -> bool:
    """Whether an echo at any delay could be in the microphone now."""
    return linear.now - far.last_sound < linear.filter.line.longest


@kernel
def recent_start(linear: Linear) -> int:
    return max(linear.now - int(RECENT_S * linear.rate) // linear.block * linear.block, 0)


@kernel
def power_gain(linear: Linear, source: Ring, rows: int, copy: Ring, copy_rows: int, delay: int, start: int) -> float:
    """The power of `copy` since `start`, over that of `source` a `delay` earlier. Its loud blocks count most."""
    product, square = 0.0, TINY * TINY
    for end in range(start + linear.block, linear.now + 1, linear.block):
        played = block_energy(source, rows, end - delay, linear.block)
        product, square = product + played * block_energy(copy, copy_rows, end, linear.block), square + played * played
    return product / square


@kernel
def recent_coupling(far: FarEnd, linear: Linear, delay: int) -> float:
    """The power that the filter has just left, over that of the reference `delay` earlier.

    A reference that was silent then says nothing of an echo's size, so the coupling that is known stands.
    """
    start = recent_start(linear)
    for end in range(start + linear.block, linear.now + 1, linear.block):
        if _sounds(far, linear, _ref_energy(linear, end - delay)):
            return power_gain(linear, linear.ref, linear.filter.channels, linear.unexplained, 1, delay, start)
    return linear.filter.coupling

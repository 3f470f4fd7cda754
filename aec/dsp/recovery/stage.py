"""The recovery stage's state: the controller's own, and that of each candidate."""

from aec.dsp.alignment.envelopes import Envelopes
from aec.dsp.common.ring import Ring, write
from aec.dsp.linear.levels import HELPED_SHARE
from aec.dsp.linear.stage import Linear
from aec.dsp.recovery import states
from aec.dsp.recovery.current_path import Trial
from aec.dsp.recovery.diagnosis import Diagnosis
from aec.dsp.recovery.far_end import FarEnd
from aec.dsp.recovery.gaps import Gaps
from aec.dsp.recovery.mixed_reference import MixedReference
from aec.dsp.recovery.new_echo import NewEcho
from aec.dsp.recovery.no_echo import NoEcho
from aec.dsp.recovery.returning_voice import ReturningVoice
from aec.dsp.recovery.saved_match import SavedMatch
from aec.dsp.recovery.saved_paths import SavedPaths
from aec.native import Samples, State, kernel


class Recovery(State):
    """Only `controller` writes the numbers here. Each part is written by the file that defines it."""

    state: int  # One of `states`.
    entered_at: int
    state_sound_s: float  # Seconds of far-end sound since `entered_at`.
    restored_at: int  # When a saved path last went into the filter.
    matched_at: int  # When a saved path last won against the filter.
    matched_misfit: float  # The share of the sound that it left then.
    mishap_at: int  # When the echo last went absent, or a new one appeared.
    # Until this time, a given room's echo is of sound from before the stream began, which no candidate can explain.
    unknown_echo_until: int

    linear: Linear
    far_end: FarEnd
    no_echo: NoEcho
    trial: Trial
    paths: SavedPaths
    match: SavedMatch
    new_echo: NewEcho
    voice: ReturningVoice
    mixed: MixedReference
    output: Ring  # What the engine's last stage gave.
    envelopes: Envelopes
    gaps: Gaps
    diagnosis: Diagnosis

    def __init__(self, linear: Linear, expects_jumps: bool, ref_may_be_late: bool) -> None:
        """It `expects_jumps` if a network lies between the reference and the loudspeaker."""
        self.linear, f = linear, linear.filter
        self.far_end, self.no_echo, self.trial = FarEnd(linear), NoEcho(), Trial()
        self.match, self.mixed = SavedMatch(linear, expects_jumps), MixedReference()
        self.paths = SavedPaths(f.channels, f.reach, self.match.matcher)
        self.new_echo, self.voice = NewEcho(linear, ref_may_be_late), ReturningVoice(linear)
        self.output, self.envelopes = Ring(2 * f.block), Envelopes(linear.rate, 2 * f.block, int(f.line.longest))
        self.gaps, self.diagnosis = Gaps(), Diagnosis(linear.rate)
        self.mishap_at = self.restored_at = self.matched_at = self.far_end.last_sound

    def fitted_delay(self) -> float | None:
        """The reference's delay in samples, or None unless the filter explained much of the last block."""
        levels = self.linear.levels
        fits = levels.sounding and levels.last_error < HELPED_SHARE * levels.last_mic and states.has_echo(self.state)
        return self.linear.filter.line.delay if fits else None


@kernel
def count_output(r: Recovery, out: Samples, count: int) -> None:
    """Take what the last stage made of the newest samples, so that the figures cover all stages."""
    write(r.output, 0, r.linear.now - count, out, count)

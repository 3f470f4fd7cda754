"""Sums up for the suppressor what is known of the echo."""

import math

from aec.dsp.common.echo_status import EchoStatus
from aec.dsp.common.peaks import is_silent
from aec.dsp.linear import mixer
from aec.dsp.linear.echo_filter import taps_in_use
from aec.dsp.recovery import far_end, gaps, states
from aec.dsp.recovery.candidates import read_gaps
from aec.dsp.recovery.stage import Recovery
from aec.native import kernel

RINGING_S = 0.25  # How long a room may sound past the taps in use, after the reference has fallen silent.
MUTED_S = 0.005  # A microphone that gives exact zeros for this long is muted.
IN_TRANSIT_S = 0.04  # For this long after a saved path goes into the filter, the suppressor still works on older sound.
MISHAP_DECAY_S = 0.4  # In this time the suppressor's warning of a mishap falls by 1/e.


@kernel
def report(r: Recovery, status: EchoStatus) -> None:
    linear, f, found = r.linear, r.linear.filter, states.has_echo(r.state)
    far_end.follow_sound(r.far_end, linear)
    read_gaps(r)
    absent = f.presence.absent
    status.found = found and not absent
    horizon = (f.line.delay if status.found else f.line.longest) + taps_in_use(f) + RINGING_S * linear.rate
    is_voice = r.state == states.MIXED or r.voice.returns_soon or (r.voice.returns and not found)
    status.possible = linear.now - r.far_end.last_sound < horizon and (found or not r.no_echo.wins) and not is_voice
    status.muted = is_silent(linear.mic_peaks, linear.now / linear.rate, MUTED_S)
    status.misfits = found and (absent or (mixer.is_audible(f.mix) and not mixer.fits(f.mix)))
    status.unconfirmed = found and r.far_end.paused_at > max(linear.levels.explained_at, r.restored_at)
    status.mishap = math.exp((r.mishap_at - linear.now) / (MISHAP_DECAY_S * linear.rate))
    # An agent takes a moment of echo for its caller. In a call between people, a voice that starts now matters more.
    has_jumped = r.match.expects_jumps and linear.now - r.matched_at < IN_TRANSIT_S * linear.rate
    status.most_gain = r.matched_misfit if has_jumped else 1.0
    least = linear.fixed_delay + int(linear.lookahead)
    status.delay_samples = least if r.state == states.WAITING else int(f.line.delay + 0.5)
    status.least_delay_samples = min(least, status.delay_samples) if linear.lookahead else least
    status.sound_s, status.best_erle = linear.levels.sound_s * (not absent), linear.levels.best_erle * (not absent)
    status.search_score, status.envelope_score = r.new_echo.search.echo.score, r.envelopes.mic.score
    status.onset_score, status.onset_shortfall = r.new_echo.search.onsets.score, r.no_echo.shortfall * (not found)
    status.gap = gaps.risk(r.gaps)

"""Keeps the stage's levels and times up to date, block by block, and sums them up for the suppressor."""

import math

from aec.dsp.alignment import envelopes
from aec.dsp.common.peaks import cell_before, is_silent
from aec.dsp.echo_status import EchoStatus
from aec.dsp.linear import diagnosis, gaps, mixer
from aec.dsp.linear.echo_filter import taps_in_use
from aec.dsp.linear.levels import block_energy, measure, measure_output
from aec.dsp.linear.stage import FITS, Linear
from aec.native import kernel
from aec.native.lanes import LANES

RINGING_S = 0.25  # How long a room may sound past the taps in use, after the reference has fallen silent.
SILENCE = 1e-7  # Mean power: -70 dBFS. Until an echo is found, a fainter reference counts as silent.
QUIET = 1e-5  # After that, one under this share of its mean power.
MUTED_S = 0.005  # No live microphone gives exact zeros for so long.
PAUSE_S = 0.7  # A loudspeaker may sleep or a stream restart in a silence so long.
UPSET_S = 0.4  # In this time the suppressor's warning of a mishap falls by 1/e.
EXPLAINED = 0.1  # A filter that leaves under this share of the microphone explains it.
MISFIT = 0.25  # An estimate fits while the microphone holds all of it to within this share.
NEW_TALKER = 30.0  # Times the loudest power so far. That hiss had no echo says nothing of the speech after it.
NO_ECHO_S = 2.5  # Of far-end sound with no sign of an echo: then there is none.


@kernel
def measure_block(linear: Linear) -> None:
    """Take in the block that the filter has just finished, which may be one of a replay."""
    f, levels = linear.filter, linear.levels
    ref, mic = block_energy(f.aligned, f.channels, f.time, f.block), block_energy(linear.mic, 1, f.time, f.block)
    error, absent = block_energy(f.error, 1, f.time, f.block), f.presence.absent
    if ref > NEW_TALKER * levels.loudest_ref:
        linear.unconfirmed_s = 0.0
    measure(levels, ref, mic, error, f.frozen)
    f.pacing.floor = levels.floor * LANES / f.block
    _follow_gaps(linear)
    gaps.judge(linear.gaps, error, block_energy(f.estimate, 1, f.time, f.block), levels.sounding * f.block_s)
    if absent and not linear.was_absent:
        linear.upset_at, linear.searched_s = f.time, 0.0
    linear.was_absent = absent
    if error < EXPLAINED * mic:
        linear.fitted_at = f.time
    if error < FITS * mic:
        linear.helped_at = f.time
    if levels.sounding and mic > 0:
        linear.absent_s = linear.absent_s + f.block_s if absent else 0.0


@kernel
def measure_call(linear: Linear) -> None:
    """Take in the block that the caller has just given and got."""
    f, now, levels, followers = linear.filter, linear.now, linear.levels, linear.envelopes
    measure_output(levels, block_energy(linear.mic, 1, now, f.block), block_energy(linear.output, 1, now, f.block))
    _notice_sound(linear)
    if now % followers.hop == 0:
        sounding = now - linear.last_sound < f.line.longest
        envelopes.update(followers, linear.mic, linear.left, linear.output, linear.ref, f.channels, now, sounding)
    verdict = linear.diagnosis
    diagnosis.count_clipping(verdict, levels, linear.mic_peaks, cell_before(linear.mic_peaks, now / linear.rate))
    if levels.sounding:
        diagnosis.follow_lapse(verdict, f.block_s, f.frozen, linear.fitted_at == now)
        diagnosis.diagnose(
            verdict, levels, linear.search.estimate, followers.output.score, linear.gaps, linear.own_voice
        )


@kernel
def _follow_gaps(linear: Linear) -> None:
    due_s = (linear.now - linear.filter.line.delay) / linear.rate
    gaps.follow(linear.gaps, linear.ref_peaks, cell_before(linear.ref_peaks, due_s))


@kernel
def ref_sounds(linear: Linear, end: int) -> bool:
    """Whether the reference, before any delay, stands above silence in the block before `end`."""
    silence = QUIET * linear.levels.ref if linear.echo_found else SILENCE * linear.block
    return block_energy(linear.ref, linear.filter.channels, end, linear.block) > silence


@kernel
def _notice_sound(linear: Linear) -> None:
    if ref_sounds(linear, linear.now):
        if linear.now - linear.last_sound > PAUSE_S * linear.rate:
            linear.paused_at = linear.now
        linear.last_sound = linear.now


@kernel
def report(linear: Linear, status: EchoStatus) -> None:
    _notice_sound(linear)
    f, found = linear.filter, linear.echo_found
    line, absent = f.line, f.presence.absent
    horizon = (line.delay if found and not absent else line.longest) + taps_in_use(f) + RINGING_S * linear.rate
    expected = found or linear.unconfirmed_s < NO_ECHO_S
    status.possible = linear.now - linear.last_sound < horizon and expected and not linear.own_voice
    status.found = found and not absent
    status.muted = is_silent(linear.mic_peaks, linear.now / linear.rate, MUTED_S)
    status.misfits = found and (absent or (mixer.is_audible(f.mix) and mixer.misfit(f.mix) > MISFIT))
    status.unconfirmed = found and linear.paused_at > linear.fitted_at
    status.upset = math.exp((linear.upset_at - linear.now) / (UPSET_S * linear.rate))
    status.envelope_score = linear.envelopes.mic.score
    _follow_gaps(linear)
    status.gap = gaps.risk(linear.gaps)
    least = linear.fixed_delay + int(linear.lookahead)
    status.delay_samples = least if linear.waits else int(line.delay + 0.5)
    status.least_delay_samples = min(least, status.delay_samples) if linear.lookahead else least
    status.sound_s, status.best_erle = linear.levels.sound_s, linear.levels.best_erle
    if absent:
        status.sound_s = status.best_erle = 0.0
    status.search_score = linear.search.estimate.score
    if linear.own_voice:  # A reference that copies the microphone says nothing of an echo.
        status.sound_s = status.search_score = status.envelope_score = status.gap = 0.0

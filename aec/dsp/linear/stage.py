"""The linear stage as the engine sees it: microphone and reference in, the residual and an `EchoStatus` out."""

import math
from typing import NamedTuple

import numpy as np

from aec.config.settings import MAX_TAIL_MS, MAX_TAPS, Config
from aec.dsp.alignment import delay_search, drift, envelopes
from aec.dsp.alignment.delay_line import LEAD_S, DelayLine
from aec.dsp.alignment.path_match import MOST_WINDOW_S, PathMatcher
from aec.dsp.common.peaks import Peaks, cell_before, is_silent
from aec.dsp.common.ring import Ring, since, write
from aec.dsp.echo_status import EchoStatus
from aec.dsp.linear import diagnosis, gaps, mixer
from aec.dsp.linear.echo_filter import EchoFilter, advance, taps_in_use
from aec.dsp.linear.levels import Levels, block_energy, measure, measure_output
from aec.dsp.linear.paths import ProvenPaths
from aec.errors import ConfigError
from aec.native import Samples, State, kernel, zeros
from aec.native.lanes import LANES

SLACK_S = 0.25  # Room for drift past the longest delay searched.
REPLAY_S = 1.0  # After a lock the filters learn from this much history.
RINGING_S = 0.25  # How long a room may sound past the taps in use, after the reference has fallen silent.
PEAKS_S = 0.25  # The engine notes peaks up to a chunk ahead of this stage, which reads up to a gap behind.
SILENCE = 1e-7  # Mean power: -70 dBFS. Until an echo is found, a fainter reference counts as silent.
QUIET = 1e-5  # After that, one under this share of its mean power.
MUTED_S = 0.005  # No live microphone gives exact zeros for so long.
PAUSE_S = 0.7  # A loudspeaker may sleep or a stream restart in a silence so long.
UPSET_S = 0.4  # In this time the suppressor's warning of a mishap falls by 1/e.
EXPLAINED = 0.1  # A filter that leaves under this share of the microphone explains it.
FITS = 0.4  # One that leaves under this share has the right delay.
MISFIT = 0.25  # An estimate fits while the microphone holds all of it to within this share.
NEW_TALKER = 30.0  # Times the loudest power so far. That hiss had no echo says nothing of the speech after it.
NO_ECHO_S = 2.5  # Of far-end sound with no sign of an echo: then there is none.


class Figures(NamedTuple):
    erle_db: float
    delay_ms: float
    drift_ppm: float
    echo_found: bool
    has_heard_far_end: bool
    cancels: bool
    cause: int  # One of those in `diagnosis`.
    stray_ms: float  # The delay of an echo that is out of reach.


class Trial(State):
    """Energies since the filter was last judged for a copy."""

    mic: float
    error: float
    seconds: float
    bar: float  # The ERLE to beat.
    last: float  # That of the last trial,
    before: float  # and of the one before.
    best: float  # Of the last three.


class Linear(State):
    """The fields up to `searches` are for anyone to read. The rest are this folder's own."""

    rate: int
    block: int
    now: int
    mic: Ring
    ref: Ring  # Before any delay.
    mic_peaks: Peaks  # The engine fills these two.
    ref_peaks: Peaks
    paths: ProvenPaths
    fixed_delay: int
    lookahead: float  # The reference is given so many samples before it is played.
    searches: bool  # The delay search may move the delay.

    filter: EchoFilter
    levels: Levels
    search: delay_search.DelaySearch
    left: Ring  # What the search sees: the error, or the microphone while nothing is subtracted.
    output: Ring
    envelopes: envelopes.Envelopes
    trial: Trial
    matcher: PathMatcher
    gaps: gaps.Gaps
    tracker: drift.DriftTracker
    diagnosis: diagnosis.Diagnosis
    recovers: bool  # What the delay search finds is acted on.
    expects_jumps: bool  # A network lies between the reference and the loudspeaker.
    tracks_drift: bool
    locked: bool
    echo_found: bool
    own_voice: bool  # The reference is a copy of the microphone.
    waits: bool  # No echo is found, but the filter holds a path for when one comes.
    on_probation: bool  # The path is a copy that has yet to show that this is its room.
    probation_s: float
    was_absent: bool  # After the last block.
    misfit_s: float  # For how long an audible estimate has not fitted.
    rest_s: float  # For how long the search has rested,
    searched_s: float  # and has run since a rest or the echo's loss.
    absent_s: float  # Far-end sound since the echo went absent.
    unconfirmed_s: float  # Far-end sound since the echo last showed.
    last_sound: int  # When the reference, before any delay, last stood above silence.
    paused_at: int  # When it last did so after a pause.
    upset_at: int  # When the echo last went absent, or one was met that the filter lacked.
    restored_at: int  # When a copy last went into the filter.
    fitted_at: int  # When the filter last explained the microphone.
    helped_at: int  # When it last took much of it away.
    misfit_since: int  # The same, or when the microphone was last quiet.
    sighted_delay: int  # Of the last echo that the search found beside the path.
    tries: float  # Of the copies, made lately.
    lead: int
    replay: int
    silence: Samples

    def __init__(self, config: Config, rate: int, channels: int, input_rate: int, lookahead_s: float = 0) -> None:
        length = config.filter.taps or max(round(config.filter.tail_ms * rate / 1000), 1)
        most = min(MAX_TAPS, MAX_TAIL_MS * rate // 1000)
        if length > most:
            raise ConfigError(f"filter.taps is {length}, over 1 s of tail at {rate} Hz. Use {most} or fewer.")
        self.rate, self.searches, self.tracks_drift = rate, config.delay.search, config.drift.enabled
        self.recovers, self.expects_jumps = self.searches or config.step_control.enabled, lookahead_s > 0
        self.fixed_delay = fixed = round(config.delay.fixed_ms * rate / 1000)
        searched = round((config.delay.max_ms + 1000 * lookahead_s) * rate / 1000) if self.searches else 0
        longest = fixed + searched + round(SLACK_S * rate)
        window = round(1.1 * MOST_WINDOW_S * rate)
        self.filter = f = EchoFilter(config, rate, channels, length, DelayLine(fixed, longest), window)
        self.block, self.silence = f.block, zeros(f.block + LANES)
        self.lead = min(round(LEAD_S * rate), f.main.fir.length // 4)
        self.replay = round(REPLAY_S * rate / f.block) * f.block if self.recovers else 0
        self.matcher = PathMatcher(rate, fixed, longest, channels)
        self.paths, self.trial, self.gaps = ProvenPaths(channels, f.reach, self.matcher), Trial(), gaps.Gaps()
        history, reach = self.replay + f.reach + f.bank.span + 6 * f.block, 4 * f.block
        self.mic, self.left = Ring(max(history, rate), reach), Ring(self.replay + reach, reach)
        self.ref = Ring(max(history + longest, self.matcher.ref_history + f.block), reach, channels)
        self.mic_peaks, self.ref_peaks = Peaks(input_rate, PEAKS_S), Peaks(input_rate, longest / rate + PEAKS_S)
        self.output, self.envelopes = Ring(2 * f.block), envelopes.Envelopes(rate, 2 * f.block, longest)
        self.levels = Levels(f.block_s)
        self.search = delay_search.DelaySearch(rate, fixed, searched if self.searches else length, channels)
        self.tracker, self.diagnosis = drift.DriftTracker(rate, f.block), diagnosis.Diagnosis(rate)
        self.last_sound = self.upset_at = -longest - rate

    def path(self) -> Samples:
        """A copy of the echo path, (channels, taps), tap 0 first."""
        return self.filter.path()

    def fitted_delay(self) -> float | None:
        """The reference's delay in samples, or None unless the filter explained much of the last block."""
        levels = self.levels
        fits = levels.sounding and levels.last_error < FITS * levels.last_mic and self.echo_found
        return self.filter.line.delay if fits else None

    def figures(self) -> Figures:
        """How the call is going. The stage may be running on another thread."""
        f, found, heard, left = self.filter, self.echo_found, self.levels.heard, self.levels.output
        peak = int(np.abs(f.main.fir.path()).sum(axis=0).argmax()) if found else 0
        return Figures(
            erle_db=10 * math.log10(heard / left) if heard > 0 and left > 0 else 0.0,
            delay_ms=1000 * (f.line.delay + peak - self.lookahead) / self.rate,
            drift_ppm=self.tracker.drift_ppm,
            echo_found=found,
            has_heard_far_end=heard > 0 or self.levels.ref > 0,
            cancels=found and not (self.diagnosis.lapsed or self.diagnosis.leaks),
            cause=self.diagnosis.cause,
            stray_ms=1000 * (self.diagnosis.stray_delay - self.lookahead) / self.rate,
        )


@kernel
def cancel(linear: Linear, signals: Samples, stride: int, count: int) -> tuple[Samples, Samples]:
    """Take `count` samples that lie within one block: of the microphone, then of each channel, `stride` apart.

    Return the residual, and the shadow filter's estimate less the main one's. During a replay the
    microphone passes untouched, and under step control until an echo is found.
    """
    f, start = linear.filter, linear.now
    write(linear.mic, 0, start, signals, count)
    for channel in range(f.channels):
        write(linear.ref, channel, start, signals[(1 + channel) * stride :], count)
    linear.now += count
    if f.time >= start - start % f.block:
        advance(f, linear.mic, linear.ref, linear.now)
    subtracts = f.time == linear.now and (linear.echo_found or linear.waits or not f.controlled)
    left = f.error if subtracts and linear.locked and not f.presence.absent else linear.mic
    write(linear.left, 0, start, since(left, 0, start), count)
    if subtracts:
        return since(f.residual, 0, start), since(f.difference, 0, start)
    return since(linear.mic, 0, start), linear.silence


@kernel
def count_output(linear: Linear, out: Samples) -> None:
    """Take what the last stage made of those samples, so that the figures cover all stages."""
    write(linear.output, 0, linear.now - out.size, out, out.size)


@kernel
def measure_block(linear: Linear) -> None:
    """Take in the block that the filter has just finished, which may be one of a replay."""
    f, levels = linear.filter, linear.levels
    ref, mic = block_energy(f.aligned, f.channels, f.time, f.block), block_energy(linear.mic, 1, f.time, f.block)
    error, absent = block_energy(f.error, 1, f.time, f.block), f.presence.absent
    if ref > NEW_TALKER * levels.loudest_ref:
        linear.unconfirmed_s = 0.0
    measure(levels, ref, mic, error, f.frozen)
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

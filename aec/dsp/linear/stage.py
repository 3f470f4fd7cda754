"""The linear stage as the engine sees it: microphone and reference in, and the residual out."""

import math
from typing import NamedTuple

import numpy as np

from aec.config.settings import MAX_TAIL_MS, MAX_TAPS, Config
from aec.dsp.alignment import delay_search, drift, envelopes
from aec.dsp.alignment.delay_line import LEAD_S, DelayLine
from aec.dsp.alignment.path_match import MOST_WINDOW_S, PathMatcher
from aec.dsp.common.peaks import Peaks
from aec.dsp.common.ring import Ring, since, write
from aec.dsp.linear import diagnosis, gaps
from aec.dsp.linear.echo_filter import EchoFilter, advance
from aec.dsp.linear.levels import Levels
from aec.dsp.linear.paths import ProvenPaths
from aec.errors import ConfigError
from aec.native import Samples, State, kernel, zeros
from aec.native.lanes import LANES

SLACK_S = 0.25  # Room for drift past the longest delay searched.
REPLAY_S = 1.0  # After a lock the filters learn from this much history.
PEAKS_S = 0.25  # The engine notes peaks up to a chunk ahead of this stage, which reads up to a gap behind.
FITS = 0.4  # A filter that leaves under this share of the microphone has the right delay.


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

    def __init__(
        self, config: Config, rate: int, channels: int, input_rate: int, lookahead_s: float, ref_may_be_late: bool
    ) -> None:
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
        self.mic, self.left = Ring(max(history, rate), max(reach, f.bank.span)), Ring(self.replay + reach, reach)
        self.ref = Ring(max(history + longest, self.matcher.ref_history + f.block), reach, channels)
        self.mic_peaks, self.ref_peaks = Peaks(input_rate, PEAKS_S), Peaks(input_rate, longest / rate + PEAKS_S)
        self.output, self.envelopes = Ring(2 * f.block), envelopes.Envelopes(rate, 2 * f.block, longest)
        self.levels = Levels(f.block_s)
        sought = searched if self.searches else length
        self.search = delay_search.DelaySearch(rate, fixed, sought, channels, ref_may_be_late)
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
def count_output(linear: Linear, out: Samples, count: int) -> None:
    """Take what the last stage made of those samples, so that the figures cover all stages."""
    write(linear.output, 0, linear.now - count, out, count)

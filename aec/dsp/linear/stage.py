"""The linear stage as the engine sees it: microphone and reference in, the residual and an `EchoStatus` out."""

import math
from typing import NamedTuple

import numpy as np

from aec.config.settings import MAX_TAIL_MS, MAX_TAPS, Config
from aec.dsp.alignment import delay_search, drift
from aec.dsp.alignment.delay_line import LEAD_S, DelayLine
from aec.dsp.alignment.jumps import REACH_S, JumpDetector, is_suspicious
from aec.dsp.common.ring import Ring, since, write
from aec.dsp.common.vectors import energy
from aec.dsp.echo_status import EchoStatus
from aec.dsp.linear.echo_filter import EchoFilter, advance
from aec.dsp.linear.levels import Levels
from aec.errors import ConfigError
from aec.native import Samples, State, kernel, zeros
from aec.native.lanes import LANES

SLACK_S = 0.25  # Room for drift past the longest delay searched.
REPLAY_S = 1.0  # After a lock the filters learn from this much history.
RINGING_S = 0.5  # How long a room may sound after the reference has fallen silent.
NO_ECHO_S = 2.5  # Of far-end sound with no sign of an echo: then there is none.


class Figures(NamedTuple):
    erle_db: float
    delay_ms: float
    drift_ppm: float
    echo_found: bool
    has_heard_far_end: bool


class Linear(State):
    """The fields up to `ref` are for anyone to read. The rest are this folder's own."""

    rate: int
    block: int
    now: int
    mic: Ring
    ref: Ring  # Before any delay.

    filter: EchoFilter
    levels: Levels
    search: delay_search.DelaySearch
    jump: JumpDetector
    tracker: drift.DriftTracker
    searches: bool
    tracks_drift: bool
    locked: bool
    echo_found: bool
    search_paused: bool
    unconfirmed_s: float  # Far-end sound since the echo last showed.
    last_sound: int  # When the reference, before any delay, last stood above silence.
    faint_s: float  # For how long the estimate has been too faint to judge.
    lost_until: int  # Until then the echo is known to be elsewhere than the filter has it.
    fixed_delay: int
    lead: int
    peak_tap: int  # Where in the filter the search put the echo's peak.
    replay: int
    silence: Samples

    def __init__(self, config: Config, rate: int, channels: int) -> None:
        length = config.filter.taps or max(round(config.filter.tail_ms * rate / 1000), 1)
        most = min(MAX_TAPS, MAX_TAIL_MS * rate // 1000)
        if length > most:
            raise ConfigError(f"filter.taps is {length}, over 1 s of tail at {rate} Hz. Use {most} or fewer.")
        self.rate, self.searches, self.tracks_drift = rate, config.delay.search, config.drift.enabled
        self.fixed_delay = fixed = round(config.delay.fixed_ms * rate / 1000)
        searched = round(config.delay.max_ms * rate / 1000) if self.searches else 0
        longest = fixed + searched + round(SLACK_S * rate)
        reach = round(REACH_S * rate)
        self.filter = f = EchoFilter(config, rate, channels, length, DelayLine(fixed, longest), reach)
        self.block, self.silence = f.block, zeros(f.block + LANES)
        self.lead = min(round(LEAD_S * rate), f.main.fir.length // 4)
        self.replay = round(REPLAY_S * rate / f.block) * f.block if self.searches else 0
        history = self.replay + length + f.bank.span + 6 * f.block
        self.mic, self.ref = Ring(max(history, reach), reach), Ring(history + longest, 4 * f.block, channels)
        self.levels = Levels(f.block_s)
        self.search = delay_search.DelaySearch(rate, fixed, searched, channels)
        self.jump = JumpDetector(rate, f.block, self.searches)
        self.tracker = drift.DriftTracker(rate, f.block)
        self.last_sound = -longest - rate

    def path(self) -> Samples:
        """A copy of the echo path, (channels, taps), tap 0 first."""
        return self.filter.path()

    def figures(self) -> Figures:
        """How the call is going. The stage may be running on another thread."""
        f, found, heard, left = self.filter, self.echo_found, self.levels.heard, self.levels.output
        peak = int(np.abs(f.main.fir.path()).sum(axis=0).argmax()) if found else 0
        return Figures(
            erle_db=10 * math.log10(heard / left) if heard > 0 and left > 0 else 0.0,
            delay_ms=1000 * (f.line.delay + peak) / self.rate,
            drift_ppm=self.tracker.drift_ppm,
            echo_found=found,
            has_heard_far_end=self.levels.ref > 0,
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
    if f.time == linear.now and (linear.echo_found or not f.controlled):
        return since(f.residual, 0, start), since(f.difference, 0, start)
    return since(linear.mic, 0, start), linear.silence


@kernel
def count_output(linear: Linear, out: Samples) -> None:
    """Take what the last stage made of those samples, so that the figures cover all stages."""
    linear.levels.output_energy += energy(out)


@kernel
def report(linear: Linear, status: EchoStatus) -> None:
    line, found = linear.filter.line, linear.echo_found
    horizon = (line.delay if found else line.longest) + RINGING_S * linear.rate
    status.possible = linear.now - linear.last_sound < horizon and (found or linear.unconfirmed_s < NO_ECHO_S)
    status.found, status.misfits, status.lost = found, is_suspicious(linear.jump), linear.now < linear.lost_until
    status.delay_samples, status.least_delay_samples = int(line.delay + 0.5), linear.fixed_delay
    status.sound_s, status.best_erle = linear.levels.sound_s, linear.levels.best_erle
    status.search_score = linear.search.estimate.score

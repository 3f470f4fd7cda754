"""Tells whether the far end's sound is getting through, and why, for `stats`."""

import math

from aec.dsp.common.peaks import Peaks, peak_in
from aec.dsp.linear.levels import Levels
from aec.dsp.recovery.gaps import Gaps
from aec.native import State, kernel

CAUSES = 6
NONE, OUT_OF_REACH, CLIPPING, GAPS, MIXED_REFERENCE, UNKNOWN = range(CAUSES)

# Times are of far-end sound. Where a limit has two values, the problem is reported at the first and cleared at the
# second.
ENVELOPE_MATCH_SCORES = (0.6, 0.45)  # Echo leaks if the output's envelope matches the reference's this well.
LEAKING_ERLE_RATIOS = (10.0, 20.0)  # The ERLE must then be under this too.
PASSING_ERLE_RATIOS = (2.5, 4.0)  # Where only the onsets match, the ERLE must be under this.
LEAKING_S = 1.5  # A leak must last this long. A moment of echo is no problem to report.
OUT_OF_REACH_S = 0.3  # A peak that the filter cannot reach is reported once it has shown for this long.
MOST_OUT_OF_REACH_S = 1.0  # That time is counted up to this, so that the report ends soon after the peak.
SAME_DELAY_S = 0.02  # A smaller change leaves the advice as it is.
FROZEN_S = 0.5  # With no echo to subtract for this long, nothing is being cancelled.
GAP_COUNTS = (1.3, 0.25)  # Two gaps within a few seconds are reported, until there are none for five.
LEARNING_S = 2.0  # Until the filter has learned for this long, the error surges at every word, as it does in a gap.
# Clipping is reported at this many milliseconds of flat tops, within about this time.
CLIPPED_CELLS, CLIP_MEMORY_S = (25.0, 8.0), 2.0
# At this ERLE the echo is gone anyway. Then it takes this many times as much clipping, which ruins a voice too.
COVERED_ERLE_RATIO, HEAVY_CLIPPING_RATIO = 1000.0, 6.0
# A peak within this share of the highest is a flat top. Unclipped sound does not repeat a peak so exactly.
FLAT_SHARE = 0.999
FULL_SCALE_PEAK, OVERSHOOT_PEAK = 0.98, 1.5  # Resampling bends flat tops, so this range of peaks counts as clipped too.
# Clipping counts while the filter leaves between these shares of the microphone.
HARMLESS_SHARE, VOICE_SHARE = 0.01, 0.5


class Diagnosis(State):
    cause: int
    heard: float  # The microphone's mean energy for a block, over recent far-end sound.
    output: float  # The same for the output.
    leaks: bool  # Little of the echo is removed.
    is_frozen_for_long: bool  # The microphone is muted, or lacks the filter's echo.
    frozen_s: float
    out_of_reach_delay: int  # The delay of an echo that is out of reach, in samples.
    out_of_reach_s: float
    leaking_s: float
    ceiling: float
    clipped: float
    cell: int
    rate: int

    def __init__(self, rate: int) -> None:
        self.rate = rate


@kernel
def count_clipping(d: Diagnosis, levels: Levels, mic: Peaks, cell: int) -> None:
    """Read the microphone's peaks up to this cell."""
    harmful = levels.sounding and HARMLESS_SHARE * levels.last_mic < levels.last_error < VOICE_SHARE * levels.last_mic
    for at in range(max(d.cell, cell - mic.cells.size // 2) + 1, cell + 1):
        peak = peak_in(mic, at)
        flat = FLAT_SHARE * d.ceiling <= peak <= d.ceiling / FLAT_SHARE
        flat |= peak > FULL_SCALE_PEAK and d.ceiling < OVERSHOOT_PEAK
        d.clipped, d.ceiling = d.clipped + (flat and harmful), max(d.ceiling, peak)
    d.cell = cell
    if levels.sounding:
        d.clipped *= math.exp(-levels.block_s / CLIP_MEMORY_S)


@kernel
def follow_freezing(d: Diagnosis, step_s: float, frozen: bool, fits: bool) -> None:
    d.frozen_s = 0.0 if fits else min(max(d.frozen_s + (step_s if frozen else -step_s), 0.0), FROZEN_S)
    d.is_frozen_for_long = d.frozen_s > 0 if d.is_frozen_for_long else d.frozen_s == FROZEN_S


@kernel
def measure(d: Diagnosis, levels: Levels, mic: float, output: float) -> None:
    d.heard += levels.smoothing * (mic - d.heard)
    d.output += levels.smoothing * (output - d.output)


@kernel
def follow_out_of_reach(d: Diagnosis, step_s: float, is_out_of_reach: bool, delay_samples: int) -> None:
    """Count for how long an echo has shown at a delay that is out of reach."""
    d.out_of_reach_s = min(
        max(d.out_of_reach_s + (step_s if is_out_of_reach else -step_s / 2), 0.0), MOST_OUT_OF_REACH_S
    )
    if is_out_of_reach and (
        d.cause != OUT_OF_REACH or abs(delay_samples - d.out_of_reach_delay) > SAME_DELAY_S * d.rate
    ):
        d.out_of_reach_delay = delay_samples


@kernel
def diagnose(d: Diagnosis, levels: Levels, follows: float, onsets_match: bool, gaps: Gaps, is_mixed: bool) -> None:
    """Call it after each block of far-end sound. `follows` is the score of the output's envelope.

    A long reverberation hides that envelope. There the onsets show that the microphone's sound is echo.
    """
    covered, known = d.heard > COVERED_ERLE_RATIO * d.output, int(d.leaking_s >= LEAKING_S)
    leaking = follows > ENVELOPE_MATCH_SCORES[known] and d.heard < LEAKING_ERLE_RATIOS[known] * d.output
    leaking |= onsets_match and d.heard < PASSING_ERLE_RATIOS[known] * d.output
    d.leaking_s = min(d.leaking_s + levels.block_s, LEAKING_S) if leaking else 0.0
    if is_mixed:
        d.cause = MIXED_REFERENCE
    elif d.out_of_reach_s > (0.0 if d.cause == OUT_OF_REACH else OUT_OF_REACH_S):
        d.cause = OUT_OF_REACH
    elif gaps.cuts > GAP_COUNTS[int(d.cause == GAPS)] and gaps.played > gaps.silent and levels.sound_s > LEARNING_S:
        d.cause = GAPS
    elif d.clipped > CLIPPED_CELLS[int(d.cause == CLIPPING)] * (HEAVY_CLIPPING_RATIO if covered else 1.0):
        d.cause = CLIPPING
    else:
        d.cause = UNKNOWN if d.leaking_s >= LEAKING_S else NONE
    d.leaks = d.cause in (OUT_OF_REACH, MIXED_REFERENCE) or d.leaking_s >= LEAKING_S

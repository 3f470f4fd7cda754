"""Moves the reference onto the microphone's clock: its offset, its lasting drift and any long gaps.

What is left, a small delay with small jumps, is the engine's to follow.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from aec.config.settings import Config
from aec.dsp.alignment.delay_line import HALF_WIDTH, LEAD_S, PHASES, interpolation_kernels
from aec.media.streams import Block, Source, StreamReader
from aec.offline.delay_estimates import DelayEstimate, estimate_delays

MAX_DRIFT = 1000e-6  # A steeper change of delay is a jump.
AGREEMENT_S = 0.01  # Between estimates of one echo, whose peak may pass from one reflection to another.
SAME_PEAK_S = 0.00025  # Estimates this close to one line have the same peak.
SURE_SCORE = 9.0  # Chance does not reach this.
NEAR_S = 20.0  # A fainter estimate counts only if another this near agrees.
NEIGHBOURS = 4  # Each estimate is set against this many on either side.
DRIFT_SPAN = 12  # Estimates either side, over which the drift is taken to be steady.
MIN_DRIFT = 3e-6  # Less cannot be told from none.
MIN_SLOPES = 3
SEARCH_MARGIN_S = 0.04  # Left for the engine's search, so that the delay can jump down.
SWAPPED_DB = -1.0  # A correlation that rings this much before its peak runs backward in time.
GROUP = 16  # Samples that share one interpolation kernel.

Curve = NDArray[np.floating[Any]]


@dataclass(frozen=True, eq=False)
class Alignment:
    """The echo's delay against the microphone's time, split into a smooth part and steps."""

    times_s: Curve
    delays_s: Curve
    drifted_s: Curve  # The share of each delay that drift has added since time 0.
    slopes: Curve
    looks_swapped: bool

    def drifted(self, times_s: Curve) -> Curve:
        before, after = np.minimum(times_s - self.times_s[0], 0), np.maximum(times_s - self.times_s[-1], 0)
        return np.interp(times_s, self.times_s, self.drifted_s) + before * self.slopes[0] + after * self.slopes[-1]


def align(mic: Source, ref: Source, advance: Callable[[float], None] = lambda seconds: None) -> Alignment | None:
    """None when the microphone shows no clear trace of the reference."""
    estimates = _confirmed(estimate_delays(mic, ref, advance))
    if not estimates:
        return None
    times, delays, _, tails_db = np.array(sorted(estimates)).T
    slopes = _slopes(times, delays)
    drifted = np.cumsum(np.diff(times, prepend=0) * (slopes + np.append(slopes[0], slopes[:-1])) / 2)
    # An echo that comes just before its cause is suspect, unless it plainly rings as a room does.
    early = -1 < np.median(delays) < -0.002
    return Alignment(times, delays, drifted, slopes, bool(np.median(tails_db) < (-SWAPPED_DB if early else SWAPPED_DB)))


def _confirmed(estimates: list[DelayEstimate]) -> list[DelayEstimate]:
    def is_confirmed(index: int, one: DelayEstimate) -> bool:
        others = estimates[max(index - NEIGHBOURS, 0) : index] + estimates[index + 1 : index + 1 + NEIGHBOURS]
        return any(
            abs(one.delay_s - other.delay_s) < AGREEMENT_S + MAX_DRIFT * abs(one.time_s - other.time_s)
            for other in others
            if one.score >= SURE_SCORE or abs(one.time_s - other.time_s) < NEAR_S
        )

    confirmed = [one for index, one in enumerate(estimates) if is_confirmed(index, one)]
    return confirmed or [one for one in estimates if one.score == max(s.score for s in estimates) >= SURE_SCORE]


def _slopes(times: Curve, delays: Curve) -> Curve:
    """The drift at each estimate: a running median of slopes between neighbours, which jumps do not move."""
    pairs = np.full((len(times), NEIGHBOURS), np.nan)
    for step in range(1, min(NEIGHBOURS + 1, len(times))):
        apart = times[step:] - times[:-step]
        slope = (delays[step:] - delays[:-step]) / np.maximum(apart, 1)
        pairs[step // 2 :][: len(slope), step - 1] = np.where((apart > 1) & (abs(slope) < MAX_DRIFT), slope, np.nan)
    slopes = np.zeros(len(times))
    for index in range(len(times)):
        near = pairs[max(index - DRIFT_SPAN, 0) : index + DRIFT_SPAN + 1]
        near = near[np.isfinite(near)]
        if len(near) >= MIN_SLOPES:
            slope = np.median(near)
            # A moving microphone gives slopes that disagree.
            uncertainty = 2 * np.median(abs(near - slope)) / np.sqrt(len(near))
            if abs(slope) > max(MIN_DRIFT, 3 * uncertainty):
                around = slice(max(index - DRIFT_SPAN, 0), index + DRIFT_SPAN + 1)
                slopes[index] = _refined(slope, times[around], delays[around])
    return slopes


def _refined(slope: float, times: Curve, delays: Curve) -> float:
    """The least-squares slope over all pairs of estimates that agree with `slope`. Far pairs make it precise."""
    apart = times[:, None] - times
    misfit = delays[:, None] - delays - slope * apart
    agree = abs(misfit) < SAME_PEAK_S
    return float(slope + np.sum(apart * misfit, where=agree) / (np.sum(apart**2, where=agree) + 1))


class AlignedReference:
    """Reads the reference by the microphone's sample positions, just ahead of its echo."""

    def __init__(
        self, blocks: Iterable[Block], channels: int, rate: int, alignment: Alignment | None, config: Config
    ) -> None:
        self._rate, self._alignment = rate, alignment
        self._cuts_s: Curve
        self._cuts_s, offsets_s = _steps(alignment, config, rate) if alignment else (np.zeros(0), np.zeros(1))
        self._offsets = np.rint(offsets_s * rate)
        self._reader = StreamReader(blocks, channels, int(np.ptp(self._offsets)) + rate)
        self._kernels = interpolation_kernels().reshape(-1, PHASES + 1, 2 * HALF_WIDTH)[-1]

    def shift(self, positions: Curve) -> Curve:
        """How many samples the reference is delayed by, at these positions."""
        times_s = positions / self._rate
        drifted = self._alignment.drifted(times_s) * self._rate if self._alignment else 0.0
        return self._offsets[np.searchsorted(self._cuts_s, times_s)] + drifted

    def read(self, start: int, count: int) -> Block:
        starts = np.arange(start, start + count, GROUP)
        shift = self.shift(starts + GROUP / 2)
        whole = np.floor(shift).astype(np.intp)
        if np.all(shift == whole[0]):
            return self._reader.read(start - int(whole[0]), count)
        phase = (shift - whole) * PHASES
        row = np.minimum(phase.astype(np.intp), PHASES - 1)
        share = (phase - row).astype(np.float32)[:, None]
        kernels = (1 - share) * self._kernels[row] + share * self._kernels[row + 1]
        firsts, span = starts - whole - HALF_WIDTH, GROUP + 2 * HALF_WIDTH - 1
        samples = self._reader.read(int(firsts.min()), int(np.ptp(firsts)) + span)
        groups = sliding_window_view(samples.T, span, axis=1)[:, firsts - firsts.min()]
        windows = sliding_window_view(np.ascontiguousarray(groups), 2 * HALF_WIDTH, axis=2)
        return np.einsum("cgnk,gk->gnc", windows, kernels).reshape(-1, samples.shape[1])[:count]


def _steps(alignment: Alignment, config: Config, rate: int) -> tuple[Curve, Curve]:
    """The times at which the offset changes, and the offsets. It changes only when the engine could not follow."""
    if config.delay.search:
        span_s = config.delay.max_ms / 2000
        margin_s = min(SEARCH_MARGIN_S, span_s / 2)
    else:
        span_s = (config.filter.taps / rate if config.filter.taps else config.filter.tail_ms / 1000) / 4
        margin_s = min(LEAD_S, span_s)
    times, levels = alignment.times_s, alignment.delays_s - alignment.drifted_s
    cuts, lows, high = [], [levels[0]], levels[0]
    for index, level in enumerate(levels):
        if max(high, level) - min(lows[-1], level) > max(span_s, AGREEMENT_S):
            cuts.append((times[index - 1] + times[index]) / 2)
            lows.append(high := level)
        lows[-1], high = min(lows[-1], level), max(high, level)
    return np.array(cuts), np.array(lows) - margin_s

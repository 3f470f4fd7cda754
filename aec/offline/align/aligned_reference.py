"""Reads the reference on the microphone's clock: without its offset, its lasting drift and any long gaps.

What is left, a small delay with small jumps, is the engine's to follow.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from aec.config.settings import Config
from aec.dsp.alignment.delay_line import HALF_WIDTH, LEAD_S, PHASES, interpolation_kernels
from aec.media.streams import Block, StreamReader
from aec.offline.align.alignment import DRIFT_SPAN_ESTIMATES, Alignment, Curve
from aec.offline.align.delay_estimates import LEAST_GAP_S
from aec.offline.align.delay_paths import AGREEMENT_S

SEARCH_MARGIN_S = 0.04  # The reference is placed this far ahead of its echo, so that the delay can still jump down.
LEAST_VOICE_LEAD_S = 0.035  # If the voice returns sooner than this, the filter learns to predict a vowel from its copy.
GAP_MARGIN_S = 0.4  # The reference runs on this far into a gap of its own, whose ends are not known exactly.
HISTORY_S = LEAST_GAP_S + 2  # To go back further, the reference is read again from its start.
GROUP_SAMPLES = 16  # Samples that share one interpolation kernel.


class Placement(NamedTuple):
    """By how much the reference is delayed over time, apart from the drift."""

    offsets_s: Curve
    cuts_s: Curve = np.zeros(0)  # When each offset gives way to the next.
    alignment: Alignment | None = None  # If given, its drift and gaps are taken out too.

    def shift_s(self, time_s: float) -> float:
        """The reference's whole delay at a time of the microphone."""
        offset_s = self.offsets_s[np.searchsorted(self.cuts_s, time_s, "right")]
        return float(offset_s + self._drifted_s(np.array([time_s]))[0])

    def moved_s(self, played_s: float) -> Curve:
        """Where each of the offsets would put a time of the reference."""
        return played_s + self.offsets_s + self._drifted_s(played_s + self.offsets_s)

    def _drifted_s(self, times_s: Curve) -> Curve:
        return self.alignment.drifted(times_s) if self.alignment else 0 * times_s


def placed_at(offset_s: float) -> Placement:
    return Placement(np.array([offset_s]))


def placed_ahead(alignment: Alignment, margin_s: float, span_s: float) -> Placement:
    """Place the reference at least `margin_s` ahead of its sound.

    The offset changes once the delay has moved by `span_s`.
    """
    levels = alignment.delays_s - alignment.drifted_s
    cuts, lows, high = [], [levels[0]], levels[0]
    for index, level in enumerate(levels):
        if max(high, level) - min(lows[-1], level) > min(max(span_s, AGREEMENT_S), LEAST_GAP_S):
            cuts.append(alignment.changes_s[index - 1])
            lows.append(high := level)
        lows[-1], high = min(lows[-1], level), max(high, level)
    return Placement(np.array(lows) - margin_s, np.array(cuts), alignment)


def placed_as_live(echo: Alignment, config: Config, two_pass: bool) -> Placement | None:
    """Leave the reference where it is, so that the engine does as in a live call. None if it could not follow.

    Drift is still taken out in two cases: once it has been measured better than the engine would learn it, and for two
    passes, since the engine cannot take a drift back to the start.
    """
    if config.drift.enabled and not two_pass and len(echo.times_s) <= DRIFT_SPAN_ESTIMATES:
        echo = replace(echo, drifted_s=0 * echo.drifted_s, slopes=0 * echo.slopes)
    levels_s = echo.delays_s - echo.drifted_s
    is_in_reach = config.delay.search and levels_s.min() >= LEAD_S and levels_s.max() <= config.delay.max_ms / 1000
    return Placement(np.zeros(1), alignment=echo) if is_in_reach and not echo.gaps_s else None


def placed_for_engine(echo: Alignment, config: Config, rate: int, voice_lead_s: float) -> Placement:
    """Place the reference just ahead of its echo.

    `voice_lead_s` is the least by which a returning voice's delay is shorter than the echo's.
    """
    if config.delay.search:
        span_s = config.delay.max_ms / 2000
        margin_s = min(SEARCH_MARGIN_S, span_s / 2)
    else:
        span_s = (config.filter.taps / rate if config.filter.taps else config.filter.tail_ms / 1000) / 4
        margin_s = min(LEAD_S, span_s)
    spare_s = voice_lead_s - LEAST_VOICE_LEAD_S
    margin_s = min(margin_s, max(spare_s, LEAD_S))
    return placed_ahead(echo, margin_s, min(span_s, spare_s - margin_s))


class AlignedReference:
    def __init__(self, blocks: Callable[[], Iterable[Block]], channels: int, rate: int, placement: Placement) -> None:
        offsets_s, cuts_s, alignment = placement
        self._rate, self._channels, self._alignment = rate, channels, alignment
        self._cuts, self._offsets = np.rint(cuts_s * rate), np.rint(offsets_s * rate)
        gaps_s = alignment.gaps_s if alignment else []
        self._gaps = np.rint((np.reshape(gaps_s, (-1, 2)) + [GAP_MARGIN_S, -GAP_MARGIN_S]) * rate).ravel()
        self._edges = np.union1d(self._cuts, self._gaps).astype(np.int64)
        self._open = lambda: StreamReader(blocks(), channels, round(HISTORY_S * rate))
        self._reader = self._open()
        self._kernels = interpolation_kernels().reshape(-1, PHASES + 1, 2 * HALF_WIDTH)[-1]

    def read(self, start: int, count: int) -> Block:
        edges = self._edges[slice(*np.searchsorted(self._edges, (start + 1, start + count)))]
        pieces = pairwise([start, *edges.tolist(), start + count])
        return np.concatenate([self._read_between_edges(first, end - first) for first, end in pieces])

    def _offset(self, position: int) -> float:
        return float(self._offsets[np.searchsorted(self._cuts, position, "right")])

    def _drifted(self, positions: np.ndarray) -> Curve:
        return self._alignment.drifted(positions / self._rate) * self._rate if self._alignment else 0.0 * positions

    def _read_between_edges(self, start: int, count: int) -> Block:
        if not count or np.searchsorted(self._gaps, start, "right") % 2:
            return np.zeros((count, self._channels), np.float32)
        starts = np.arange(start, start + count, GROUP_SAMPLES)
        shift = self._offset(start) + self._drifted(starts + GROUP_SAMPLES / 2)
        whole = np.floor(shift).astype(np.intp)
        if np.all(shift == whole[0]):
            return self._samples(start - int(whole[0]), count)
        phase = (shift - whole) * PHASES
        row = np.minimum(phase.astype(np.intp), PHASES - 1)
        share = (phase - row).astype(np.float32)[:, None]
        kernels = (1 - share) * self._kernels[row] + share * self._kernels[row + 1]
        firsts, span = starts - whole - HALF_WIDTH, GROUP_SAMPLES + 2 * HALF_WIDTH - 1
        samples = self._samples(int(firsts.min()), int(np.ptp(firsts)) + span)
        groups = sliding_window_view(samples.T, span, axis=1)[:, firsts - firsts.min()]
        windows = sliding_window_view(np.ascontiguousarray(groups), 2 * HALF_WIDTH, axis=2)
        return np.einsum("cgnk,gk->gnc", windows, kernels).reshape(-1, samples.shape[1])[:count]

    def _samples(self, start: int, count: int) -> Block:
        if max(start, 0) < self._reader.oldest:
            self._reader = self._open()
        return self._reader.read(start, count)

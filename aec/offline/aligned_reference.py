"""Reads the reference on the microphone's clock: without its offset, its lasting drift and any long gaps.

What is left, a small delay with small jumps, is the engine's to follow.
"""

from collections.abc import Callable, Iterable
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from aec.config.settings import Config
from aec.dsp.alignment.delay_line import HALF_WIDTH, LEAD_S, PHASES, interpolation_kernels
from aec.media.streams import Block, StreamReader
from aec.offline.alignment import AGREEMENT_S, LEAST_GAP_S, Alignment, Curve

SEARCH_MARGIN_S = 0.04  # Left for the engine's search, so that the delay can jump down.
GAP_MARGIN_S = 0.4  # The reference runs on this far into a gap of its own, whose ends are not known exactly.
HISTORY_S = LEAST_GAP_S + 2  # To go back further, the reference is read again from its start.
GROUP = 16  # Samples that share one interpolation kernel.


class AlignedReference:
    """Just ahead of its echo. Without an alignment, it is only delayed by `offset_s`."""

    def __init__(
        self,
        blocks: Callable[[], Iterable[Block]],
        channels: int,
        rate: int,
        alignment: Alignment | None,
        config: Config,
        offset_s: float = 0.0,
    ) -> None:
        self._rate, self._channels, self._alignment = rate, channels, alignment
        cuts_s, offsets_s = _steps(alignment, config, rate) if alignment else (np.zeros(0), np.array([offset_s]))
        self._cuts, self._offsets = np.rint(cuts_s * rate), np.rint(offsets_s * rate)
        gaps_s = alignment.gaps_s if alignment else []
        self._gaps = np.rint((np.reshape(gaps_s, (-1, 2)) + [GAP_MARGIN_S, -GAP_MARGIN_S]) * rate).ravel()
        self._edges = np.union1d(self._cuts, self._gaps).astype(np.int64)
        self._open = lambda: StreamReader(blocks(), channels, round(HISTORY_S * rate))
        self._reader = self._open()
        self._kernels = interpolation_kernels().reshape(-1, PHASES + 1, 2 * HALF_WIDTH)[-1]

    def shift(self, position: int) -> float:
        """How many samples the reference is delayed by, at this position."""
        return float(self._offset(position) + self._drifted(np.array([position]))[0])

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
        starts = np.arange(start, start + count, GROUP)
        shift = self._offset(start) + self._drifted(starts + GROUP / 2)
        whole = np.floor(shift).astype(np.intp)
        if np.all(shift == whole[0]):
            return self._samples(start - int(whole[0]), count)
        phase = (shift - whole) * PHASES
        row = np.minimum(phase.astype(np.intp), PHASES - 1)
        share = (phase - row).astype(np.float32)[:, None]
        kernels = (1 - share) * self._kernels[row] + share * self._kernels[row + 1]
        firsts, span = starts - whole - HALF_WIDTH, GROUP + 2 * HALF_WIDTH - 1
        samples = self._samples(int(firsts.min()), int(np.ptp(firsts)) + span)
        groups = sliding_window_view(samples.T, span, axis=1)[:, firsts - firsts.min()]
        windows = sliding_window_view(np.ascontiguousarray(groups), 2 * HALF_WIDTH, axis=2)
        return np.einsum("cgnk,gk->gnc", windows, kernels).reshape(-1, samples.shape[1])[:count]

    def _samples(self, start: int, count: int) -> Block:
        if max(start, 0) < self._reader.oldest:
            self._reader = self._open()
        return self._reader.read(start, count)


def _steps(alignment: Alignment, config: Config, rate: int) -> tuple[Curve, Curve]:
    """The times at which the offset changes, and the offsets. It changes only when the engine could not follow."""
    if config.delay.search:
        span_s = config.delay.max_ms / 2000
        margin_s = min(SEARCH_MARGIN_S, span_s / 2)
    else:
        span_s = (config.filter.taps / rate if config.filter.taps else config.filter.tail_ms / 1000) / 4
        margin_s = min(LEAD_S, span_s)
    levels = alignment.delays_s - alignment.drifted_s
    cuts, lows, high = [], [levels[0]], levels[0]
    for index, level in enumerate(levels):
        if max(high, level) - min(lows[-1], level) > min(max(span_s, AGREEMENT_S), LEAST_GAP_S):
            cuts.append(alignment.changes_s[index - 1])
            lows.append(high := level)
        lows[-1], high = min(lows[-1], level), max(high, level)
    return np.array(cuts), np.array(lows) - margin_s

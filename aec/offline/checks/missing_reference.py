"""Finds where the microphone has sound, and the reference lacks what the loudspeaker played.

A reference may start late, end early, lose a stretch, or hold zeros in its place. But files seldom start together, and
a far end may really be silent. So a short lack at the start counts only if the far end was already talking, and zeros
count only if the echo goes on through them.
"""

import numpy as np

from aec.media.streams import Block
from aec.offline.align.alignment import Alignment, Span
from aec.offline.align.runs import runs_of
from aec.offline.align.traces import FRAME_RATE, Trace

STEP_S = 0.05
ACTIVE_POWER_SHARE = 0.1  # The far end counts as sounding above this share of its mean power.
ZERO_POWER_SHARE = 1e-7  # Under this share it counts as zeros, which allows for a lossy codec.
AUDIBLE_POWER_SHARE = 0.03  # A sound under this share of the usual echo's power gets no warning.
MOST_RINGING_SHARE = 0.25  # A room does not ring on with this share of the echo's power.
# A lack of the first length needs no other sign. One under the second is not reported.
LONG_LACK_S, LEAST_LACK_S = 3.0, 1.0
EDGE_S = 0.1  # A phrase takes longer than this to fade.
PAUSE_S = 0.5  # A far end that sounds this soon in its file was talking before that began.
# The times looked at around a cut: longer than an agent takes to stop, and shorter than most replies.
BEFORE_CUT_S, AFTER_CUT_S = 0.6, 0.4
LEAST_PROVEN_DROPOUTS = 2  # After this many dropouts, the recorder is known to have them.


class MissingReference:
    def __init__(self, ref_trace: Trace, rate: int) -> None:
        self._ref_trace, self._step = ref_trace, round(STEP_S * rate)
        self._step_s, self._rest = self._step / rate, np.zeros((0, 2), np.float32)
        self._pieces: list[Block] = []  # The powers of the microphone and the output, at each step.
        self._steps = self._rest  # All of `_pieces` in one array, at the end.

    def add(self, both: Block) -> None:
        both = np.concatenate([self._rest, both])
        whole, self._rest = np.split(both, [len(both) // self._step * self._step])
        self._pieces.append(np.square(whole).reshape(-1, self._step, 2).mean(axis=1))

    def spans(self, alignment: Alignment, mic_s: float, echo_power: float) -> list[Span]:
        """The stretches that lack their reference. Call it at the end."""
        self._steps, audible = np.concatenate(self._pieces), AUDIBLE_POWER_SHARE * echo_power
        lost = [
            (start_s, end_s)
            for start_s, end_s in alignment.missing_reference_s(mic_s, self._ref_trace.seconds)
            if end_s - start_s >= LONG_LACK_S
            or alignment.is_in_gap(start_s)
            or not start_s
            and self._sounds(0.0, PAUSE_S)
        ]
        zeros = self._zeros(alignment, mic_s)
        proven = [span for span, falls, _ in zeros if falls and self._echo_goes_on(span[0], echo_power)]
        dropouts = [span for span, *edges in zeros if any(edges)] if len(proven) >= LEAST_PROVEN_DROPOUTS else proven
        spans = [
            span for span in lost + dropouts if span[1] - span[0] >= LEAST_LACK_S and self._loudest(*span) > audible
        ]
        return _merged(spans)

    def _zeros(self, alignment: Alignment, mic_s: float) -> list[tuple[Span, bool, bool]]:
        """Each run of zeros in the reference, and whether the far end sounds just before it and just after."""
        is_zero = self._ref_trace.powers(0, self._ref_trace.seconds) < ZERO_POWER_SHARE * self._ref_trace.mean_power
        runs_s = runs_of(is_zero) / FRAME_RATE
        found = []
        for start_s, end_s in runs_s[np.diff(runs_s)[:, 0] >= LEAST_LACK_S] + [-1 / FRAME_RATE, 0]:
            delay_s = alignment.delays_s[np.abs(alignment.times_s - alignment.delays_s - start_s).argmin()]
            span = max(float(start_s + delay_s), 0.0), min(float(end_s + delay_s), mic_s)
            found.append((span, self._sounds(start_s - EDGE_S / 2), self._sounds(end_s)))
        return found

    def _sounds(self, played_s: float, seconds: float = EDGE_S) -> bool:
        return bool(self._ref_trace.powers(played_s, seconds).max() > ACTIVE_POWER_SHARE * self._ref_trace.mean_power)

    def _echo_goes_on(self, cut_s: float, echo_power: float) -> bool:
        """Whether the echo goes on after the reference is cut.

        The suppressor may hide it at first. A voice that makes an agent stop is told apart by being there before the
        cut.
        """
        before, after = self._powers(cut_s - BEFORE_CUT_S, cut_s), self._powers(cut_s + EDGE_S, cut_s + AFTER_CUT_S)
        if not (len(before) and len(after)):
            return False
        mic, out = after.mean(axis=0) / echo_power
        return bool(
            before[:, 1].max() < AUDIBLE_POWER_SHARE * echo_power
            and (out > AUDIBLE_POWER_SHARE or mic > MOST_RINGING_SHARE)
        )

    def _loudest(self, start_s: float, end_s: float) -> float:
        """The output's power over `LEAST_LACK_S`, at its most."""
        out, count = self._powers(start_s, end_s)[:, 1], round(LEAST_LACK_S / self._step_s)
        return float(np.convolve(out, np.ones(count) / count).max()) if len(out) else 0.0

    def _powers(self, start_s: float, end_s: float) -> Block:
        return self._steps[slice(*(max(round(at_s / self._step_s), 0) for at_s in (start_s, end_s)))]


def _merged(spans: list[Span]) -> list[Span]:
    merged: list[Span] = []
    for start_s, end_s in sorted(spans):
        if merged and start_s <= merged[-1][1]:
            start_s, end_s = merged[-1][0], max(merged.pop()[1], end_s)
        merged.append((start_s, end_s))
    return merged

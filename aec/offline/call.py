"""A microphone's recording with its reference: surveyed once, and cleaned any number of times."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from aec.canceller import EchoCanceller
from aec.config.settings import Config
from aec.media.streams import Source
from aec.offline.alignment import Alignment, align
from aec.offline.cleaning import Cleaner, Step
from aec.offline.findings import Names, Survey, warnings_of
from aec.offline.history import History
from aec.offline.leftovers import Leftovers, Stretch
from aec.offline.mixed_track import find_copies
from aec.offline.progress import Phase, Progress
from aec.offline.traces import Trace

SURVEY_SHARE = 0.2  # Of the work, for the progress bar.


@dataclass(frozen=True)
class Method:
    two_pass: bool = False
    aligns: bool = True
    offset_s: float | None = None  # How much later a sound comes in the microphone's recording.


class Outcome(NamedTuple):
    history: History
    canceller: EchoCanceller
    alignment: Alignment | None  # If it was used.
    echo_found: bool
    stretches: list[Stretch]  # That keep their echo.
    worst_s: float
    warnings: list[str]


class Call:
    def __init__(self, mic: Source, ref: Source, method: Method, names: Names, overlap: bool = False) -> None:
        """`overlap` says that one is known to be the other, or a channel of it."""
        self._mic, self._ref, self._method, self._names, self._overlap = mic, ref, method, names, overlap
        self._surveyed: tuple[Survey, Trace] | None = None

    def clean(self, config: Config, take: Callable[[Step], None], progress: Progress = lambda share: None) -> Outcome:
        mic, method, share = self._mic, self._method, 1.0 if self._surveyed else 1 - SURVEY_SHARE
        survey, played = self._surveyed = self._surveyed or self._survey(progress)
        alignment = survey.alignment if method.aligns else None
        cleaner = Cleaner(mic, self._ref, config, alignment, method.offset_s or 0.0)
        history, leftovers = History(mic.frames / mic.rate), Leftovers(played, survey.alignment, mic.rate)
        for step in cleaner.steps(method.two_pass):
            history.add(step)
            leftovers.add(step.mic, step.out)
            take(step)
            progress(share * len(step.out) / mic.frames)
        stretches = leftovers.stretches()
        history.count_as_echo([stretch[:2] for stretch in stretches])
        # Without an echo, a filter can still fit the microphone for a moment.
        found = alignment is not None or np.isfinite(history.delay_ms).sum() > len(history.times_s) / 4
        warnings = warnings_of(self._names, mic, self._ref, survey, history, bool(found), stretches)
        worst_s = max(stretches, key=lambda one: one.end_s - one.start_s).start_s if stretches else leftovers.worst_s()
        return Outcome(history, cleaner.cancellers[0], alignment, bool(found), stretches, worst_s, warnings)

    def _survey(self, progress: Progress) -> tuple[Survey, Trace]:
        """Also for a run that is not to be aligned, whose warnings need to know where the echo is."""
        mic, ref, offset_s = self._mic, self._ref, self._method.offset_s
        phase, total_s = Phase(progress, SURVEY_SHARE), 2 * mic.frames / mic.rate + ref.frames / ref.rate

        def advance(seconds: float) -> None:
            phase.advance(seconds / total_s)

        heard, played = Trace(mic, advance), Trace(ref, advance)
        alignment = align(heard, played, offset_s or 0.0, advance)
        is_identical = mic.frames == ref.frames and (
            self._overlap or all(map(np.array_equal, mic.blocks(), ref.blocks()))
        )
        copies = find_copies(heard, played, alignment)
        phase.reach(1.0)
        return Survey(alignment, copies.is_mix, is_identical or copies.is_recoded, offset_s), played

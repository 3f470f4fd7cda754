"""A microphone's recording with its reference: surveyed once, and cleaned any number of times."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from aec.canceller import EchoCanceller
from aec.common.progress import Phase, Progress
from aec.config import load_config
from aec.config.settings import Config
from aec.errors import AecError
from aec.media.streams import Source
from aec.offline.align.aligned_reference import placed_at
from aec.offline.align.alignment import Alignment
from aec.offline.align.survey import Survey, survey_pair
from aec.offline.checks import messages
from aec.offline.checks.history import History
from aec.offline.checks.messages import Names
from aec.offline.checks.residual_echo import Cause, ResidualEcho, Stretch
from aec.offline.checks.voice_loss import VoiceLoss
from aec.offline.cleaning import Cleaner, Step
from aec.offline.planning import Plan, planned
from aec.offline.trials import with_nearest_echo

SURVEY_SHARE = 0.2  # The survey's share of the work, for the progress bar.
LEAST_UNMIXED_DB = 10.0  # A mix was not unmixed if it keeps echo, and its best tenth loses less than this.
LOUDER_DB = 1.0  # A recording that gains this much was harmed.


@dataclass(frozen=True)
class Method:
    two_pass: bool = False
    aligns: bool = True
    offset_s: float | None = None  # How much later a sound comes in the microphone's recording.


class Outcome(NamedTuple):
    history: History
    canceller: EchoCanceller
    alignment: Alignment | None  # None unless it was used.
    echo_found: bool
    stretches: list[Stretch]  # The stretches that keep their echo.
    worst_s: float
    warnings: list[str]


class Call:
    def __init__(self, mic: Source, ref: Source, method: Method, names: Names, overlap: bool = False) -> None:
        """`overlap` says that the microphone is known to be the reference, or that one is a channel of the other."""
        self.mic, self._ref, self._method, self._names, self._overlap = mic, ref, method, names, overlap
        self._surveyed: Survey | None = None

    def clean(self, config: Config, take: Callable[[Step], None], progress: Progress = lambda share: None) -> Outcome:
        """Raises `AecError` if the result would be ruined, which may show only after `take` has had all of it."""
        mic, method, names = self.mic, self._method, self._names
        share = 1.0 if self._surveyed else 1 - SURVEY_SHARE
        survey = self._survey_for(config, method, progress)
        cleaner, steps, echo_found = self._plan(mic, survey, config, method, progress)
        history, residual_echo = History(mic.frames / mic.rate), ResidualEcho(survey, mic.rate)
        loss = VoiceLoss(survey.turns, mic.rate, not survey.is_mix) if survey.turns else None
        for step in steps:
            history.add(step)
            residual_echo.add(step.mic, step.out)
            if loss:
                loss.add(step.mic, step.out)
            take(step)
            progress(share * len(step.out) / mic.frames)
        stretches = residual_echo.stretches()
        history.count_as_echo([stretch[:2] for stretch in stretches])
        keeps_echo = any(one.cause is Cause.KEPT for one in stretches) and history.best_erle_db() < LEAST_UNMIXED_DB
        # Gain control may rightly turn the voice down.
        loses_voice = loss and loss.is_ruined and config.gain.target_dbfs is None
        if method.aligns and (loses_voice or survey.is_mix and keeps_echo):
            raise AecError(messages.inseparable(names))
        alignment = survey.echo if method.aligns else None
        if echo_found is None:  # Without an echo, a filter can still fit the microphone for a moment.
            echo_found = bool(np.isfinite(history.delay_ms).sum() > len(history.times_s) / 4)
        warnings = messages.warnings_of(
            names, mic, self._ref, survey, method.offset_s, history, echo_found, alignment is not None, stretches
        )
        if not method.aligns and (survey.is_mix or loses_voice):
            warnings = [messages.replayed_with_voice(names)]
        is_bare = not config.step_control.enabled and config.gain.target_dbfs is None
        if is_bare and history.erle_db() < -LOUDER_DB:
            warnings.append(messages.made_louder(config.filter.algorithm, -history.erle_db()))
        worst_s = (
            max(stretches, key=lambda one: one.end_s - one.start_s).start_s if stretches else residual_echo.worst_s()
        )
        return Outcome(history, cleaner.cancellers[0], alignment, echo_found, stretches, worst_s, warnings)

    def steps(self, config: Config, mic: Source | None = None) -> Iterator[Step]:
        """Clean with no checks. `mic` stands in for the microphone, and must hold the same echo."""
        return self._plan(mic or self.mic, self._survey_for(config, self._method), config, self._method).steps

    def best_steps(self) -> Iterator[Step]:
        """Clean as well as can be, whatever the method: with `default`, aligned, and with the room learned first."""
        config, method = load_config(), Method(two_pass=True, offset_s=self._method.offset_s)
        return self._plan(self.mic, self._survey_for(config, method), config, method).steps

    def _plan(
        self, mic: Source, survey: Survey, config: Config, method: Method, progress: Progress = lambda share: None
    ) -> Plan:
        two_pass, offset_s = method.two_pass, method.offset_s or 0.0
        if method.aligns:
            return planned(mic, survey, config, offset_s, two_pass, lambda: progress(0.0))
        cleaner = Cleaner(mic, self._ref, config, placed_at(offset_s))
        return Plan(cleaner, cleaner.steps(two_pass), None)

    def _survey_for(self, config: Config, method: Method, progress: Progress = lambda share: None) -> Survey:
        survey = self._surveyed = self._surveyed or self._survey(progress)
        if survey.is_identical:
            raise AecError(messages.same_audio(self._names))
        if not method.aligns:
            return survey
        return with_nearest_echo(self.mic, survey, config, method.offset_s or 0.0, lambda: progress(0.0))

    def _survey(self, progress: Progress) -> Survey:
        """A run that is not to be aligned is surveyed too, since its warnings need to know where the echo is."""
        mic, ref = self.mic, self._ref
        phase, total_s = Phase(progress, SURVEY_SHARE), 2 * mic.frames / mic.rate + ref.frames / ref.rate
        if self._overlap and mic.frames == ref.frames:
            raise AecError(messages.same_audio(self._names))
        survey = survey_pair(mic, ref, self._method.offset_s or 0.0, lambda seconds: phase.advance(seconds / total_s))
        phase.reach(1.0)
        return survey

"""Decides from the survey how a recording is cleaned, so that nothing but its echo is changed."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from aec.config import load_config
from aec.config.settings import Config
from aec.media.streams import ArraySource, Source
from aec.offline.align.aligned_reference import Placement, placed_as_live, placed_at, placed_for_engine
from aec.offline.align.alignment import Alignment
from aec.offline.align.survey import Survey
from aec.offline.cleaning import ECHO_ONLY_POWER_SHARE, Cleaner, Step, untouched_steps
from aec.offline.echo_levels import EchoLevels, matched_s
from aec.offline.outer_bands import OuterBands
from aec.offline.splicing import LEAST_PAUSE_S, Splicer
from aec.offline.trials import faint_echo

# A trial covers this much around the first echo. What the engine got before it counts too.
TRIED_BEFORE_S, TRIED_AFTER_S = 20.0, 6.0
# Moving the reference must leave under this share of what a live call does. Chance makes smaller differences.
BETTER_POWER_SHARE = 0.7
SEARCH_STEPS = 4  # Only this many steps are compared. Later, a quieter step may as well be a voice that was cut.


class Plan(NamedTuple):
    cleaner: Cleaner
    steps: Iterator[Step]
    has_echo: bool | None  # None leaves it to the engine.


def planned(
    mic: Source, survey: Survey, config: Config, offset_s: float, two_pass: bool, advance: Callable[[], None]
) -> Plan:
    echo, placement, is_as_live = survey.echo, placed_at(offset_s), True
    if echo:
        placement = placed_for_engine(echo, config, mic.rate, survey.voice_lead_s)
        # A reference that still holds the voice is always moved, which keeps the filter from predicting that voice.
        as_live = None if survey.voice and not survey.is_mix else placed_as_live(echo, config, two_pass)
        most_share = 1 / BETTER_POWER_SHARE if survey.is_mix else BETTER_POWER_SHARE
        if as_live and not _opens_better(placement, mic, survey.far_end, echo, config, most_share):
            placement = as_live
        is_as_live = placement is as_live
    elif not survey.voice:
        echo = faint_echo(mic, survey, config, offset_s, advance)
    far_end = survey.far_end if echo else ArraySource(np.zeros((1, 1), np.float32), mic.rate)
    cleaner = Cleaner(mic, far_end, config, placement, is_as_live, survey.turns)
    if survey.turns:
        # A new canceller takes whatever follows its reference for echo. One that knows the room leaves the voice.
        # If the far end is never seen alone, a first pass over the echo must do.
        cleaner.learn(spans_s := survey.turns.far_end_alone())
        two_pass = not spans_s
    steps = cleaner.steps(two_pass)
    if _changes_more_than_echo(config):
        return Plan(cleaner, steps, echo is not None)
    if not echo:
        return Plan(cleaner, untouched_steps(mic, survey.ref_trace.mean_power), False)
    levels = EchoLevels(survey.mic_trace.levels, survey.far_trace.levels, survey.mic_trace.seconds, echo.delay_s)
    outer = OuterBands(mic.rate, cleaner.rate, config.highpass.cutoff_hz, levels)
    sounding_s = [*levels.sounding_s(LEAST_PAUSE_S), *matched_s(survey.mic_trace, survey.far_trace, echo)]
    splicer = Splicer(sounding_s, placement, echo, mic.rate)
    return Plan(cleaner, splicer.spliced(outer.restored(steps, mic.channels)), True)


def _opens_better(
    moved: Placement, mic: Source, ref: Source, echo: Alignment, config: Config, most_share: float
) -> bool:
    """Whether moving the reference leaves under `most_share` of what a live call would of the first echo.

    It spares the engine a search, which mostly saves the first words. But it may hide a second echo that comes sooner.
    """
    if moved.offsets_s.max() <= 0:
        return False
    span_s = max(echo.times_s[0] - TRIED_BEFORE_S, 0.0), min(echo.times_s[0] + TRIED_AFTER_S, mic.frames / mic.rate)
    before, live = Cleaner(mic, ref, load_config(config, {"delay.fixed_ms": 0}), placed_at(0.0)).tried(*span_s).T
    _, after = Cleaner(mic, ref, config, moved, ref_may_be_late=False).tried(*span_s).T
    is_echo = np.minimum(live, after) < ECHO_ONLY_POWER_SHARE * before
    is_echo[is_echo.argmax() + SEARCH_STEPS :] = False
    return bool(after[is_echo].sum() < most_share * live[is_echo].sum())


def _changes_more_than_echo(config: Config) -> bool:
    """The default high-pass is there only for the filter. A user who sets a higher one wants to lose the bass."""
    is_cut = config.highpass.cutoff_hz > load_config().highpass.cutoff_hz
    return is_cut or config.noise.reduction_db > 0 or config.gain.target_dbfs is not None

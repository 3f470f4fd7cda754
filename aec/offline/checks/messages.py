"""Puts into sentences what went wrong with a pair of recordings, and what to do."""

from typing import NamedTuple

import numpy as np

from aec.media.read.track import clock
from aec.media.streams import Source
from aec.offline.align.survey import Survey
from aec.offline.checks.history import History
from aec.offline.checks.residual_echo import Cause, Stretch
from aec.stats import CLIPS, LATE

EARLY_END_S = 5.0  # A reference that ends this long before the microphone was stopped too soon.
OFFSET_SLACK_S = 1.0
MOST_SPANS = 5  # One sentence names at most this many stretches.
CAUSE_LEAD_S = 3.0  # A problem that was named this long before a stretch may still be its cause.


class Names(NamedTuple):
    mic: str = "mic"
    ref: str = "ref"
    has_raw: bool = False  # A file is headerless, so its format is only what the user says.


def same_audio(names: Names) -> str:
    return (
        f"{names.mic} and {names.ref} are the same audio, so nothing of the voice would be left. Give the "
        "loudspeaker's signal as the reference. If one file holds both, choose the track or the channel of each."
    )


def inseparable(names: Names) -> str:
    return (
        f"The reference holds the microphone too: {names.ref} is a mix with {names.mic} in it, and the two cannot be "
        "told apart well enough to keep the voice and remove the echo. Give a track that has only the far end."
    )


def replayed_with_voice(names: Names) -> str:
    return (
        f"The reference holds the microphone too: {names.ref} has the voice of {names.mic} in it, which a live call "
        "may remove with the echo. Leave out --no-align to keep the voice."
    )


def made_louder(algorithm: str, louder_db: float) -> str:
    return (
        f"With {algorithm} and no step control, the recording became {louder_db:.0f} dB louder, since the filter "
        "learns from voices and noise too. To hear it in a real room, use the preset default with "
        f"filter.algorithm={algorithm}."
    )


def spans(stretches: list[Stretch]) -> str:
    words = [f"from {clock(round(one.start_s))} to {clock(round(one.end_s))}" for one in stretches[:MOST_SPANS]]
    if more := len(stretches) - len(words):
        words.append(f"in {more} more stretch{'es' * (more > 1)}")
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def warnings_of(
    names: Names,
    mic: Source,
    ref: Source,
    survey: Survey,
    offset_s: float | None,
    history: History,
    found: bool,
    is_aligned: bool,
    stretches: list[Stretch],
) -> list[str]:
    """The warnings for a run. A fault of the whole pair explains all the rest, and so is the only one given."""
    if fault := _fault_of_the_pair(names, survey, history, found):
        return [fault]
    mic_s, alignment = mic.frames / mic.rate, survey.echo
    end_s = ref.frames / ref.rate + (alignment.delay_s(mic_s) if alignment else offset_s or 0.0)
    ends_early = mic_s - end_s > EARLY_END_S
    # The engine takes a returning voice for an echo that it cannot remove, and its advice would then remove the voice.
    problems = {
        text: at_s
        for text, at_s in history.problems().items()
        if text == CLIPS or not (survey.voice or is_aligned and text.startswith(LATE))
    }
    warnings = _of_problems(problems, [one for one in stretches if one.cause is Cause.KEPT])
    if untraced := [one for one in stretches if one.cause is Cause.UNTRACED]:
        warnings.append(
            f"{names.mic} shows no trace of {names.ref} {spans(untraced)}, though both have sound. If the loudspeaker "
            "was on, its echo remains there. Check that the reference holds what was played then."
        )
    uncovered = [one for one in stretches if one.cause is Cause.NO_REFERENCE]
    if uncovered := [one for one in uncovered if not (ends_early and one.end_s >= mic_s - 1)]:
        warnings.append(
            f"{names.ref} has nothing for {names.mic} {spans(uncovered)}, so any echo remains there. "
            "Look for a reference that covers the whole recording."
        )
    if ends_early:
        warnings.append(
            f"{names.ref} ends early, so any echo remains from {clock(round(max(end_s, 0)))} to the end of {names.mic} "
            f"at {clock(round(mic_s))}. Look for a reference that covers the whole recording."
        )
    if alignment and offset_s is not None:
        delay_s = alignment.delays_s[np.abs(alignment.delays_s - offset_s).argmin()]
        if abs(delay_s - offset_s) > OFFSET_SLACK_S:
            warnings.append(
                f"The echo was found at an offset of {delay_s:.1f} s, not {offset_s:g} s. "
                "Check the offset and its sign, or leave it out."
            )
    return warnings


def _fault_of_the_pair(names: Names, survey: Survey, history: History, found: bool) -> str | None:
    mic, ref = names.mic, names.ref
    if history.mic_is_silent:
        return f"No echo found: {mic} is silent. Check the recording and its channel."
    if found or survey.echo:
        return None
    if survey.voice:
        return (
            f"No echo found: {ref} holds the echo of {mic}, and not the other way round. That is as it should be if "
            "you wore headphones and your voice came back. Otherwise the files are swapped: exchange them."
        )
    if not history.problems():
        cause = f"{ref} is silent" if history.ref_is_silent else f"{mic} shows no trace of {ref}"
        doubt = " Headerless PCM also needs its true format and rate." * names.has_raw
        return f"No echo found: {cause}. Check that both are from one call, and that the loudspeaker was on.{doubt}"
    return None


def _of_problems(problems: dict[str, float], kept: list[Stretch]) -> list[str]:
    """The canceller's own diagnoses, each with the stretches that it explains."""
    warnings = []
    for problem, start_s in problems.items():
        own = [one for one in kept if one.start_s - CAUSE_LEAD_S <= start_s <= one.end_s]
        kept = [one for one in kept if one not in own]
        warnings.append(f"From {start_s:.0f} s: {problem}" + (f" Echo remains {spans(own)}." if own else ""))
    if kept:
        warnings.append(f"Echo remains {spans(kept)}. Play that part, and try the default settings with alignment on.")
    return warnings

"""Reads a pair of recordings before they are cleaned: where the echo is, and whether the reference holds the voice."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from aec.media.streams import Source
from aec.offline.align import returning_voice
from aec.offline.align.aligned_reference import LEAST_VOICE_LEAD_S
from aec.offline.align.alignment import Alignment, align, align_after
from aec.offline.align.direction import SIGNIFICANT_SCORE, SIGNIFICANT_SCORE_SHARE
from aec.offline.align.returning_voice import Turns, similarity_along
from aec.offline.align.similarity import powers
from aec.offline.align.traces import Trace
from aec.offline.align.unmixing import UnmixedReference

# A second echo needs this many estimates to show that the first was a mix. Held notes can give one or two.
LEAST_ESTIMATES = 3
RECODED_SIMILARITY = 0.75  # Two codings of one sound are usually this similar.
SAME_SHARE = 0.95  # They are the same sound if this share of each one's power is that similar.
# Their ratio of power must lie in this range, which is wider if the channels differ.
SAME_GAINS, REMIXED_GAINS = (0.8, 1.25), (0.27, 3.5)


class Survey(NamedTuple):
    mic_trace: Trace
    ref_trace: Trace  # The trace of the reference as it was given.
    far_end: Source  # What the canceller is to take for the reference.
    far_trace: Trace  # The trace of `far_end`.
    echo: Alignment | None = None
    voice: Alignment | None = None  # The alignment of the user's voice in the reference.
    voice_lead_s: float = np.inf
    turns: Turns | None = None  # Set only if there are both an echo and a voice.
    is_mix: bool = False  # The reference holds the voice, and the loudspeaker did not play it.
    is_identical: bool = False


def survey_pair(mic: Source, ref: Source, offset_s: float, advance: Callable[[float], None]) -> Survey:
    """`advance` is told the seconds of sound that each step covers: the microphone's twice, and the reference's."""
    mic_trace, ref_trace = Trace(mic, advance), Trace(ref, advance)
    survey = Survey(mic_trace, ref_trace, ref, ref_trace)
    if mic_trace.mean_power and mic.frames == ref.frames and all(map(np.array_equal, mic.blocks(), ref.blocks())):
        return survey._replace(is_identical=True)
    echo, voice, echo_is_copy = align(mic_trace, ref_trace, offset_s, advance)
    if voice and echo and voice.score < SIGNIFICANT_SCORE_SHARE * echo.score:
        voice = None
    if voice and echo and returning_voice.voice_lead_s(echo, voice) == np.inf:  # Then one of them is wrong.
        echo, voice = (echo, None) if len(echo.times_s) > len(voice.times_s) else (None, voice)
    if voice and echo:
        return _with_voice(mic, survey, voice, echo, lambda: advance(0.0))
    if not (only := voice or echo):
        return survey
    if voice or echo_is_copy:
        # A mix's copy of the microphone matches it in every moment, and may hide the echo or pass for it.
        unmixed = _with_voice(mic, survey, only, None, lambda: advance(0.0))
        least = 1 if voice else min(LEAST_ESTIMATES, len(only.times_s))
        if unmixed.echo and unmixed.echo.score >= SIGNIFICANT_SCORE and len(unmixed.echo.times_s) >= least:
            return unmixed
    gains = SAME_GAINS if mic.channels == ref.channels else REMIXED_GAINS
    return survey._replace(echo=echo, voice=voice, is_identical=_is_recoded(mic_trace, ref_trace, only, gains))


def _with_voice(
    mic: Source, survey: Survey, voice: Alignment, echo: Alignment | None, advance: Callable[[], None]
) -> Survey:
    """Take the voice out of the reference, unless it is played late enough for its own echo to be removed too."""
    mic_trace, ref_trace, far_end, far_trace = survey[:4]
    alone = returning_voice.voice_alone(mic_trace, ref_trace, voice)
    is_mix = not echo or not returning_voice.is_played(mic_trace, ref_trace, echo, alone)
    if is_mix or echo and returning_voice.voice_lead_s(echo, voice) < LEAST_VOICE_LEAD_S:
        far_end = UnmixedReference(mic, far_end, voice, alone, advance)
        far_trace = Trace(far_end, lambda seconds: advance())
    if is_mix:
        again = align_after(voice, mic_trace, far_trace, lambda seconds: advance())
        echo = max(again, echo, key=lambda one: len(one.times_s) if one else 0)
    if not echo:
        return survey
    lead_s, turns = returning_voice.voice_lead_s(echo, voice), Turns(mic_trace, ref_trace, far_trace, voice, echo)
    return Survey(mic_trace, ref_trace, far_end, far_trace, echo, voice, lead_s, turns, is_mix)


def _is_recoded(mic_trace: Trace, ref_trace: Trace, alignment: Alignment, gains: tuple[float, float]) -> bool:
    """Whether the reference is the microphone itself, as a video's exported sound is."""
    alike = similarity_along(mic_trace, ref_trace, alignment)
    mic, ref = powers(mic_trace, 0, len(alike)), powers(ref_trace, 0, len(alike), float(np.median(alignment.delays_s)))
    is_same = alike > RECODED_SIMILARITY
    is_all = all(side[is_same].sum() > SAME_SHARE * side.sum() for side in (mic, ref))
    return is_all and bool(gains[0] * mic.sum() < ref.sum() < gains[1] * mic.sum())

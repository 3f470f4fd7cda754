"""Meetings whose two streams come apart, each in its own way.

    python -m benchmarks meetings aec3 ideal aec

`aec` is `MeetingCanceller`, and `ideal` is `EchoCanceller` with nothing lost and the reference on the microphone's own
clock. Any other system is fed as recorders feed it: the reference goes into a queue as it arrives, and each block of
the microphone takes its own length from there, or silence.
"""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
import soxr

from benchmarks import measures, systems
from benchmarks.talkers import Talkers
from simulation import meetings
from simulation.meetings import Meeting, Stream
from simulation.signals import Array
from simulation.voice_rating import voice_pesq

_MIC, _REF = Stream(), Stream(rate=44100, blocks=(512, 512), stops=True)
_JITTERY_MIC, _JITTERY_REF = (replace(stream, jitter_s=0.02, times="jittery") for stream in (_MIC, _REF))
_UNTIMED_MIC, _UNTIMED_REF = (replace(stream, jitter_s=0.02, times="none") for stream in (_MIC, _REF))
_LARGE = (4096, 4096)
CASES = {
    "steady": (_MIC, replace(_REF, stops=False)),
    "stops": (_MIC, _REF),
    "large-late": (replace(_MIC, blocks=_LARGE), replace(_REF, blocks=_LARGE, late_s=0.02)),
    "jitter": (_JITTERY_MIC, _JITTERY_REF),
    "large-jitter": (replace(_JITTERY_MIC, blocks=_LARGE), replace(_JITTERY_REF, blocks=_LARGE)),
    "no-times": (_UNTIMED_MIC, _UNTIMED_REF),
    "any-blocks": (replace(_UNTIMED_MIC, rate=16000, blocks=(1, 8192)), replace(_UNTIMED_REF, blocks=(1, 8192))),
    "ref-8k": (_JITTERY_MIC, replace(_JITTERY_REF, rate=8000, blocks=(8192, 8192))),
    "late": (_JITTERY_MIC, replace(_JITTERY_REF, late_s=0.31)),
    "late-no-times": (_UNTIMED_MIC, replace(_UNTIMED_REF, late_s=0.31)),
    "drift+300": (_JITTERY_MIC, replace(_JITTERY_REF, ppm=300)),
    "drift-300": (replace(_JITTERY_MIC, ppm=300), replace(_JITTERY_REF, stops=False)),
    "lost-mic": (replace(_JITTERY_MIC, lost_s=((2.5, 2.9), (18.0, 18.3), (36.0, 38.0))), _JITTERY_REF),
}


def score(system: str, root: Path | None, seeds: list[int]) -> dict[str, dict[str, float]]:
    """Return {measure: {case: value}}. The ERLE is that of the worst turn of any seed, and the PESQ a mean."""
    worst_db, pesqs = defaultdict(list), defaultdict(list)
    for name, streams in CASES.items():
        for seed in seeds:
            meeting = Meeting(seed, *streams, speech=Talkers(root, seed).phrase)
            me, rate = clean(system, meeting), streams[0].rate
            heard = _as_delivered(meeting)
            for turn in meeting.turns:
                span = meeting.span(turn)
                if not turn.is_double and heard[span].any():
                    worst_db[name].append(measures.erle_db(heard[span], me[span] * (heard[span] != 0)))
                elif turn.is_double and heard[span].all():
                    pesqs[name].append(voice_pesq(meeting.voice[span], me[span], rate))
    return {
        "worst_turn_erle_db": {name: min(values) for name, values in worst_db.items()},
        "double_talk_pesq": {name: float(np.mean(values)) for name, values in pesqs.items()},
    }


def clean(system: str, meeting: Meeting) -> Array:
    """The near end's track, as long as the microphone."""
    kind, _, config = system.partition(":")
    if kind == "aec":
        me = meetings.record(meeting, config or "default")[0]
    elif kind == "ideal":
        me = meetings.ideally_paired(meeting, config or "default")
    else:
        me = _through_a_queue(system, meeting)
    return np.pad(me, (0, len(meeting.mic)))[: len(meeting.mic)]


def _as_delivered(meeting: Meeting) -> Array:
    """The microphone, with zeros where it was lost."""
    mic = np.zeros_like(meeting.mic)
    for block in (block for block in meeting.blocks() if block.name == "mic"):
        mic[block.position :][: len(block.samples)] = block.samples
    return mic


def _through_a_queue(system: str, meeting: Meeting) -> Array:
    rate = meeting.streams["mic"].rate
    resampler = soxr.ResampleStream(meeting.streams["ref"].rate, rate, 1, quality="QQ")  # The one with least delay.
    queue, mics, refs, places = np.zeros(0, np.float32), [], [], []
    for block in meeting.blocks():
        if block.name == "ref":
            queue = np.concatenate([queue, resampler.resample_chunk(block.samples)])
            continue
        size = len(block.samples)
        mics.append(block.samples)
        refs.append(np.pad(queue[:size], (0, size))[:size])
        places.append(block.position + np.arange(size))
        queue = queue[size:]
    me = np.zeros_like(meeting.mic)
    me[np.concatenate(places)] = systems.run(system, np.concatenate(mics), np.concatenate(refs), rate)
    return me

"""Both cancellers take 16-bit PCM bytes, however a network has cut them."""

import copy
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import aec
from aec.common.audio import as_int16
from simulation.calls import call

SCENE = call(seconds=0.5, delay_ms=20)
MIC, REF = as_int16(SCENE.mic), as_int16(SCENE.ref)
CUTS = st.lists(st.integers(0, MIC.nbytes), max_size=12)
KINDS = st.sampled_from([bytes, bytearray, memoryview])


def chunks(samples, cuts, kind=bytes):
    pcm = samples.tobytes()
    return [kind(pcm[start:end]) for start, end in pairwise([0, *sorted(cuts), len(pcm)])]


@settings(max_examples=25, deadline=None, derandomize=True)
@given(CUTS, KINDS, st.sampled_from([1, 2]))
def test_a_stream_gives_the_bytes_of_what_it_gives_for_arrays(cuts, kind, channels):
    ref = REF if channels == 1 else np.column_stack([REF, REF[::-1]])
    whole, cut = (aec.EchoCanceller(16000, "linear", channels) for _ in range(2))
    pairs = zip(chunks(MIC, cuts, kind), chunks(ref, [channels * at for at in cuts], kind), strict=True)
    outs = [cut.process(*pair) for pair in pairs]
    assert {type(out) for out in outs} == {bytes}
    assert b"".join(outs) == whole.process(MIC, ref).tobytes()


@settings(max_examples=25, deadline=None, derandomize=True)
@given(CUTS, CUTS, KINDS)
def test_an_agent_gives_the_bytes_of_what_it_gives_for_arrays(mic_cuts, ref_cuts, kind):
    arrays, pcm = (aec.AgentCanceller(16000, config="linear") for _ in range(2))
    arrays.queue(REF)
    for chunk in chunks(REF, ref_cuts, kind):
        pcm.queue(chunk)
    expected = [arrays.process(block).tobytes() for block in np.split(MIC, sorted(at // 2 for at in mic_cuts))]
    assert [pcm.process(chunk) for chunk in chunks(MIC, mic_cuts, kind)] == expected


def test_an_interruption_drops_half_a_sample_too():
    agent = aec.AgentCanceller(16000, config="linear")
    agent.queue(b"\x00\x40\x7f")
    agent.interrupt()
    agent.queue(b"\x00\x40")
    agent.process(bytes(4))
    assert list(agent.playback) == [0.5, 0]


@pytest.mark.parametrize(
    ("misuse", "remedy"),
    [
        (lambda canceller: canceller.process(bytes(320), bytes(640)), "same length"),
        (lambda canceller: canceller.process((MIC[:9], MIC[:8]), REF[:17]), "np.concatenate"),
        (lambda canceller: canceller.process(MIC[:17], (REF[:9], REF[:8])), "np.concatenate"),
        (copy.copy, "Make a new one"),
    ],
)
def test_a_stream_goes_on_whole_after_a_refusal(misuse, remedy):
    whole, cut = (aec.EchoCanceller(16000, "linear") for _ in range(2))
    first, rest = zip(chunks(MIC, [101]), chunks(REF, [101]), strict=True)
    out = cut.process(*first)
    with pytest.raises(aec.AecError, match=remedy):
        misuse(cut)
    assert out + cut.process(*rest) == whole.process(MIC, REF).tobytes()

"""A telephone's bytes, and audio that is not what it was said to be."""

import io

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st

import aec
from aec.common import g711
from aec.common.audio import as_int16
from simulation.calls import call, heard
from simulation.sources import chords, far_speech, near_speech

SUBTYPES = {"pcm16": "PCM_16", "mulaw": "ULAW", "alaw": "ALAW"}
LAWS = ["mulaw", "alaw"]


def coded(samples, encoding):
    """By libsndfile, which shares no code with ours."""
    soundfile.write(file := io.BytesIO(), as_int16(samples), 8000, SUBTYPES[encoding], "LITTLE", "RAW")
    return file.getvalue()


def decoded(data, encoding, dtype="float32"):
    form = {"samplerate": 8000, "channels": 1, "subtype": SUBTYPES[encoding], "format": "RAW", "endian": "LITTLE"}
    return soundfile.read(io.BytesIO(data), dtype=dtype, **form)[0]


def problems(agent, mic, block):
    """The problem after each block."""
    return [(agent.process(mic[start : start + block]), agent.stats.problem)[1] for start in range(0, len(mic), block)]


@pytest.mark.parametrize("law", LAWS)
def test_every_code_has_the_standards_level_and_every_sample_gets_the_nearest(law):
    levels, samples = decoded(bytes(range(256)), law, "int16"), np.arange(-(2**15), 2**15)
    np.testing.assert_array_equal(g711.levels(law), levels)
    errors = np.abs(decoded(g711.encode(samples.astype(np.int16), law), law, "int16") - samples)
    np.testing.assert_array_equal(errors, np.abs(samples[:, None] - levels).min(axis=1))


@pytest.mark.parametrize("law", LAWS)
def test_a_telephones_bytes_lose_their_echo_and_keep_their_voice(law):
    scene, agent = call(seconds=8, rate=8000, voice_from_s=6), aec.AgentCanceller(8000, encoding=law)
    agent.queue(coded(scene.ref, law))
    mic = coded(scene.mic, law)
    out = b"".join(agent.process(mic[start : start + 160]) for start in range(0, len(mic), 160))
    scene.out = np.roll(decoded(out, law), -agent.latency_samples)
    assert len(out) == len(mic) and scene.erle_db(2, 6) > 30 and scene.voice_db(6, 7.9) > 12
    assert agent.stats.problem is None


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.sampled_from(LAWS), st.lists(st.integers(0, 4000), max_size=6))
def test_bytes_give_the_arrays_result_however_they_are_cut(law, cuts):
    scene = call(seconds=0.5, rate=8000)
    mic, ref = coded(scene.mic, law), coded(scene.ref, law)
    by_bytes, by_arrays = (aec.AgentCanceller(8000, config="linear", encoding=law) for _ in range(2))
    by_bytes.queue(ref)
    by_arrays.queue(decoded(ref, law, "int16"))
    parts = [part.tobytes() for part in np.split(np.frombuffer(mic, np.uint8), sorted(cuts))]
    expected = [g711.encode(by_arrays.process(decoded(part, law, "int16")), law) for part in parts if part]
    assert b"".join(map(by_bytes.process, parts)) == b"".join(expected)


@pytest.mark.parametrize("encoding", ["ulaw", "opus", None, b"mulaw"])
def test_an_unknown_encoding_is_refused_with_the_known_ones(encoding):
    with pytest.raises(aec.AecError, match='"pcm16", "mulaw".*"alaw"'):
        aec.AgentCanceller(8000, encoding=encoding)


@pytest.mark.parametrize("side", ["mic", "ref"])
@pytest.mark.parametrize("stated", SUBTYPES)
@pytest.mark.parametrize("true", SUBTYPES)
def test_bytes_in_another_encoding_are_named(side, stated, true):
    agent, data = aec.AgentCanceller(8000, config="linear", encoding=stated), coded(far_speech(2, 8000), true)
    for start in range(0, len(data), 161):
        (agent.process if side == "mic" else agent.queue)(data[start : start + 161])
    if true == stated:
        assert agent.stats.problem is None
    else:
        assert f"bytes of {side}" in agent.stats.problem and f'encoding="{true}"' in agent.stats.problem


def test_bytes_of_floats_are_named_and_the_problem_clears_with_its_cause():
    agent, voice = aec.AgentCanceller(16000), near_speech(3)
    agent.process(voice.tobytes())
    assert "floats" in agent.stats.problem
    agent.process(as_int16(voice).tobytes())
    assert agent.stats.problem is None


@pytest.mark.parametrize("encoding", SUBTYPES)
@pytest.mark.parametrize("level", [0, 1e-4, 1, 4, 40])
def test_no_sound_in_the_right_encoding_is_taken_for_another(encoding, level):
    rng = np.random.default_rng(0)
    tone, hiss = 0.07 * np.sin(np.arange(16000)), rng.normal(0, 0.05, 16000) * (level < 4)
    agent = aec.AgentCanceller(8000, config="linear", encoding=encoding)
    data = coded(level * np.concatenate([far_speech(4, 8000), chords(rng, 2, 8000), tone, hiss]), encoding)
    assert not any(problems(agent, data, 1600))


@pytest.mark.parametrize("is_streamed", [False, True], ids=["whole", "in real time"])
@pytest.mark.parametrize(
    ("mic_rate", "stated", "true"),
    [(48000, None, 24000), (8000, None, 24000), (16000, None, 22050), (16000, 24000, 22050), (44100, 48000, 8000)],
)
def test_a_wrong_rate_is_named_within_five_seconds_of_echo(mic_rate, stated, true, is_streamed):
    agent, reply, block = aec.AgentCanceller(mic_rate, stated), far_speech(6, true), mic_rate // 50
    mic = heard(far_speech(5, mic_rate), np.random.default_rng(0), 200, mic_rate) + 0.5 * near_speech(5, mic_rate)
    for number, start in enumerate(range(0, len(mic), block)):
        if is_streamed or not number:
            agent.queue(reply[number * true // 50 : (number + 1) * true // 50] if is_streamed else reply)
        agent.process(mic[start : start + block])
    assert f"Set ref_rate to {true}" in agent.stats.problem


def test_the_wrong_rates_problem_clears_once_the_right_one_is_given():
    agent, reply = aec.AgentCanceller(16000), far_speech(4, 24000)
    mic = heard(far_speech(4), np.random.default_rng(0))
    agent.queue(reply)
    assert "24000" in problems(agent, mic, 320)[-1]
    agent.interrupt()
    agent.queue(reply, 24000)
    assert problems(agent, mic, 320)[-1] is None


@pytest.mark.parametrize("reply_s", [0.3, 1, 4])
def test_a_caller_on_a_headset_is_no_sign_of_a_wrong_rate(reply_s):
    agent, speech = aec.AgentCanceller(16000, 24000, "linear"), far_speech(24, 24000)
    for number, voice in enumerate(np.split(near_speech(24), 6)):
        agent.queue(speech[number * 4 * 24000 :][: round(reply_s * 24000)])
        assert not any(problems(agent, voice, 320))

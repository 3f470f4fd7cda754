import copy
import pickle
import sys
import threading

import numpy as np
import pytest
import soxr
from hypothesis import given, settings
from hypothesis import strategies as st

import aec
from aec.common.audio import as_int16
from simulation.calls import call, plain_echo
from simulation.signals import erle_db
from simulation.sources import far_speech, near_speech

MIC_RATE, REF_RATE, BLOCK = 48000, 24000, 480
STEPS = ["queue", "process", "pause", "resume", "interrupt", "drop"]
STARTS_S, INTERRUPTION_S, END_S = (0.5, 7.13, 11.07, 17.5), 9.5, 23


def converse(config, late_samples=(0, 0, 0, 0)):
    """Four replies of 5 s, the second cut short. The loudspeaker has a resampler of its own."""
    speech = far_speech(20, REF_RATE)
    replies = {round(start * 100) * BLOCK: reply for start, reply in zip(STARTS_S, np.split(speech, 4), strict=True)}
    played, cut = np.zeros(END_S * MIC_RATE), round(INTERRUPTION_S * MIC_RATE)
    for (start, reply), late in zip(replies.items(), late_samples, strict=True):
        sound = soxr.resample(reply, REF_RATE, MIC_RATE)[: cut - start if 0 < cut - start < 5 * MIC_RATE else None]
        played[start + late :][: len(sound)] = sound
    mic = plain_echo(played, np.random.default_rng(0), MIC_RATE, 0.2, 80)
    agent, out = aec.AgentCanceller(MIC_RATE, REF_RATE, config), []
    for start in range(0, len(mic), BLOCK):
        if start in replies:
            agent.queue(replies[start])
        if start == cut:
            assert agent.interrupt() == pytest.approx(5 - INTERRUPTION_S + STARTS_S[1])
        out.append(agent.process(mic[start : start + BLOCK]))
    return mic, np.roll(np.concatenate(out), -agent.latency_samples)


def erle_between(mic, out, start_s, end_s):
    span = slice(round(start_s * MIC_RATE), round(end_s * MIC_RATE))
    return erle_db(mic[span], out[span])


def test_removes_30_db_through_bursts_gaps_and_an_interruption():
    mic, out = converse("default")
    assert erle_between(mic, out, STARTS_S[1], END_S) > 30
    assert erle_between(mic, out, INTERRUPTION_S - 0.3, INTERRUPTION_S + 0.5) > 30
    assert min(erle_between(mic, out, start, start + 0.5) for start in STARTS_S[1:]) > 30


def test_recovers_when_the_player_starts_each_reply_at_its_own_moment():
    mic, out = converse("default", late_samples=(100, 430, 20, 290))
    assert min(erle_between(mic, out, start + 1, start + 2) for start in STARTS_S[1:]) > 20


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.sampled_from([(48000, 24000), (16000, 24000), (44100, 16000), (16000, 22050), (8000, 48000), (16000, 16000)]),
    st.lists(st.integers(0, 700), max_size=8),
    st.lists(st.integers(0, 3000), max_size=5),
)
def test_playback_is_the_queued_sound_however_both_are_cut(rates, blocks, cuts):
    mic_rate, ref_rate = rates
    agent, played = aec.AgentCanceller(mic_rate, ref_rate, "linear"), []
    for burst in np.split(np.sin(2 * np.pi * 700 * np.arange(ref_rate) / ref_rate), sorted(cuts)):
        agent.queue(burst)
    for size in (*blocks, 500):
        assert agent.process(np.zeros(size, np.int16)).dtype == np.int16
        played.extend(agent.playback)
    delay_s = 0 if mic_rate == ref_rate else np.ceil(48 * ref_rate / min(rates)) / 2 / ref_rate
    expected = np.sin(2 * np.pi * 700 * (np.arange(len(played)) / mic_rate - delay_s))
    np.testing.assert_allclose(played[300:], expected[300:], atol=2e-3)
    assert agent.queued_seconds == pytest.approx(1 - len(played) / mic_rate, abs=1e-3)


def test_audio_queued_from_another_thread_arrives_whole_and_in_order():
    agent, samples, played = aec.AgentCanceller(16000, config="linear"), np.arange(1, 40001, dtype=np.float32), []
    speaker = threading.Thread(target=lambda: [agent.queue(burst) for burst in np.split(samples, 2000)])
    speaker.start()
    while speaker.is_alive() or agent.queued_seconds:
        agent.process(np.zeros(160))
        played.extend(agent.playback[agent.playback != 0])
    np.testing.assert_array_equal(played, samples)


def test_a_queued_buffer_may_be_reused():
    agent, buffer = aec.AgentCanceller(16000), np.ones(160, np.float32)
    agent.queue(buffer)
    buffer[:] = 0
    agent.process(buffer)
    assert agent.playback.min() == 1


@pytest.mark.parametrize(
    ("misuse", "remedy"),
    [
        (lambda agent: agent.queue(np.zeros((9, 2))), "Mix it down"),
        (lambda agent: agent.queue(np.zeros(9), 96000), "48"),
        (lambda agent: agent.queue((np.zeros(9), np.zeros(8))), "np.concatenate"),
        (lambda agent: agent.process((np.zeros(9), np.zeros(8))), "np.concatenate"),
        (lambda agent: agent.process((np.zeros(9), np.zeros(9))), "one block at a time"),
        (lambda agent: agent.skip(-1), "time that was lost"),
        (lambda agent: agent.skip(np.nan), "time that was lost"),
        (lambda agent: agent.drop("1"), "time that was lost"),
        (lambda agent: agent.queue(None), "NoneType, not audio"),
        (lambda agent: agent.process("mic.wav"), "str, not audio"),
        (lambda agent: agent.queue([b"12", b"34"]), "join"),
        (lambda agent: agent.queue((np.zeros(9), np.zeros(9))), "one block at a time"),
        (copy.copy, "Make a new one"),
        (copy.deepcopy, "Make a new one"),
        (pickle.dumps, "Make a new one"),
    ],
)
def test_a_refusal_names_the_remedy_and_loses_nothing(misuse, remedy):
    agent = aec.AgentCanceller(16000, config="linear")
    agent.queue(np.ones(1600))
    with pytest.raises(aec.AecError, match=remedy):
        misuse(agent)
    assert agent.queued_seconds == 0.1


def test_the_queue_holds_ten_minutes_and_refuses_more():
    agent = aec.AgentCanceller(8000, config="linear")
    agent.queue(np.zeros(600 * 8000, np.int16))
    with pytest.raises(aec.AecError, match="limit of 600 s.*in parts"):
        agent.queue(np.zeros(80, np.int16))
    agent.process(np.zeros(80))
    agent.queue(np.zeros(80, np.int16))
    assert agent.queued_seconds == 600


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.sampled_from(STEPS), st.integers(0, 3000))))
def test_playback_is_that_of_a_plain_queue_through_any_pauses_and_interruptions(steps):
    agent, waiting, paused, count = aec.AgentCanceller(8000, config="linear"), [], False, 0
    for step, size in [("process", 0), *steps]:
        if step == "queue":
            burst, count = np.arange(count + 1, count + 1 + size, dtype=np.float32), count + size
            agent.queue(burst)
            waiting += list(burst)
        elif step == "process":
            agent.process(np.zeros(size))
            played, waiting = ([], waiting) if paused else (waiting[:size], waiting[size:])
            assert list(agent.playback) == played + [0] * (size - len(played))
        elif step == "interrupt":
            assert agent.interrupt() == pytest.approx(len(waiting) / 8000)
            waiting = []
        elif step == "drop":
            agent.drop(size / 8000)
            waiting = waiting[size:]
        else:
            getattr(agent, step)()
            paused = step == "pause"
        assert agent.queued_seconds == pytest.approx(len(waiting) / 8000)


def test_after_a_reset_it_is_as_new():
    scene = call(seconds=3)
    used, new = aec.AgentCanceller(16000), aec.AgentCanceller(16000)
    used.queue(np.tile(scene.ref, 2))
    used.process(scene.mic)
    used.queue(b"1")
    used.pause()
    used.reset()
    assert (used.queued_seconds, used.room, used.stats) == (0, None, new.stats)
    for agent in (used, new):
        agent.queue(as_int16(scene.ref).tobytes())
    np.testing.assert_array_equal(used.process(scene.mic), new.process(scene.mic))


def test_removes_the_echo_of_two_loudspeakers_given_as_interleaved_bytes():
    scene = call(seconds=6, ref=np.column_stack([far_speech(6), near_speech(6)]))
    agent, pcm = aec.AgentCanceller(16000, config="linear", ref_channels=2), as_int16(scene.ref).tobytes()
    agent.queue(pcm[:1001])
    agent.queue(pcm[1001:])
    scene.out = agent.process(scene.mic)
    assert scene.erle_db(4) > 20
    assert agent.playback.shape == scene.ref.shape


def test_tells_the_callers_voice_from_its_own():
    scene, agent, voice = call(seconds=6, voice_from_s=4), aec.AgentCanceller(16000), []
    agent.queue(scene.ref)
    for block in scene.mic.reshape(-1, 8000):
        agent.process(block)
        voice.append(agent.voice_probability)
    assert max(voice[:8]) < 0.5 < min(voice[8:])


def test_process_lets_other_threads_run():
    canceller, audio, order = aec.EchoCanceller(16000), far_speech(60), []
    canceller.process(audio[:1], audio[:1])
    worker = threading.Thread(target=lambda: order.append(len(canceller.process(audio, audio))))
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1000)  # Now the GIL changes hands only when it is released.
    try:
        worker.start()
        order.append("main")
        worker.join()
    finally:
        sys.setswitchinterval(interval)
    assert order == ["main", len(audio)]

"""An `AgentCanceller` by itself, across a network. No wall clock tells it what has happened."""

from dataclasses import replace

import numpy as np
import pytest
import soxr

import aec
from aec.common.audio import as_int16
from simulation.agents.caller import SPEECH_RATE, TICK_S, Network, ticks
from simulation.agents.heard import Heard
from simulation.sources import LEVEL
from tests.integrations.calls import STEADY, TELEPHONE, TROUBLES, caller, leaked_s, removed_db, spans

PACKET = round(TICK_S * SPEECH_RATE)


def converse(line, config="default", jitter_s=None, on_tick=lambda agent: None):
    """With `jitter_s`, the reference comes a packet at a time, each up to so late."""
    rate, rng, due = line.network.rate, np.random.default_rng(0), []
    agent, heard = aec.AgentCanceller(rate, SPEECH_RATE, config), Heard(line)
    while line.now < line.end:
        for turn in (turn for turn in line.turns if turn.tick == line.now):
            line.play(as_int16(soxr.resample(turn.speech, SPEECH_RATE, rate)).tobytes())
            packets = [turn.speech] if jitter_s is None else turn.speech.reshape(-1, PACKET)
            due += [(line.now + n + ticks(rng.uniform(0, jitter_s or 0)), packet) for n, packet in enumerate(packets)]
        while due and due[0][0] <= line.now:
            agent.queue(due.pop(0)[1])
        on_tick(agent)
        for packet in line.tick():
            heard.pcm += agent.process(packet)
    return heard, agent


@pytest.mark.parametrize("rate", [8000, 16000, 24000, 44100, 48000])
@pytest.mark.parametrize("trouble", ["delays", "loss"])
def test_hardly_any_echo_leaks_at_any_rate(trouble, rate):
    heard, agent = converse(caller(replace(TROUBLES[trouble], rate=rate), replies=4, seed=rate))
    assert leaked_s(heard) < 4 * 0.1
    assert min(removed_db(heard, reply, 2) for reply in range(4)) > 25
    assert agent.stats.problem is None


def test_a_loss_in_the_first_words_of_a_call_is_followed_within_a_syllable():
    leaks_s = []
    for seed in range(12):
        line = caller(replies=1, seed=seed)
        start = line.turns[0].tick + ticks(line.turns[0].delay_s + 0.15 + 0.02 * seed)
        line.turns[0] = line.turns[0]._replace(lost=range(start, start + ticks(0.3)))
        leaks_s.append(leaked_s(converse(line)[0]))
    assert np.mean(leaks_s) < 0.1


def test_losses_do_not_add_up_over_a_long_reply():
    line = caller(replies=4)
    first = line.turns[0]
    lost = [tick for second in range(2, 12, 2) for tick in range(ticks(1 + second), ticks(1.3 + second))]
    line.turns[:] = [first._replace(speech=np.concatenate([turn.speech for turn in line.turns]), lost=lost)]
    heard, agent = converse(line)
    assert removed_db(heard, 0, 11, 12) > 30
    assert agent.stats.delay_ms == pytest.approx(1000 * first.delay_s, abs=20)


def test_a_loss_of_seconds_is_followed_once_it_is_told():
    line = caller(replies=2)
    start = line.turns[1].tick + ticks(0.3)
    line.turns[1] = line.turns[1]._replace(lost=range(start, start + ticks(1.5)))
    heard, _ = converse(line, on_tick=lambda agent: line.now == start + ticks(1.5) and agent.skip(1.5))
    assert removed_db(heard, 1, 1.9) > 25


def test_a_shorter_delay_after_a_pause_is_not_taken_for_a_loss():
    line = caller(Network(delays_s=(0.25, 0.25)))
    speech, agent = line.turns[0].speech, aec.AgentCanceller(16000, SPEECH_RATE)
    agent.queue(np.tile(speech, 2))
    for delay_s in (0.25, 0.15):
        line.turns[:] = [line.turns[0]._replace(delay_s=delay_s)]
        line.play(as_int16(soxr.resample(speech, SPEECH_RATE, 16000)).tobytes())
        agent.resume()
        for tick in range(ticks(4)):
            if tick == ticks(3):
                agent.pause()
            agent.process(*line.tick())
    assert agent.stats.delay_ms == pytest.approx(150, abs=5)


@pytest.mark.parametrize("network", [STEADY, TELEPHONE], ids=["wideband", "telephone"])
@pytest.mark.parametrize("jitter_s", [0, 0.06])
def test_a_reference_in_real_time_does_as_well_as_one_queued_ahead(network, jitter_s):
    network = replace(network, delays_s=(0.1, 0.25))
    ahead, streamed = (converse(caller(network, replies=3), jitter_s=late_s)[0] for late_s in (None, jitter_s))
    assert leaked_s(streamed) <= leaked_s(ahead) + 0.05
    for reply in range(3):
        assert removed_db(streamed, reply, 1) > removed_db(ahead, reply, 1) - 3


def test_a_voice_is_never_taken_for_a_jump():
    for seed in range(6):
        line, delays_ms = caller(replies=2, barged=[1], seed=seed), []
        heard, _ = converse(line, on_tick=lambda agent, found=delays_ms: found.append(agent.stats.delay_ms))
        turn = line.turns[1]
        np.testing.assert_allclose(delays_ms[turn.tick :], 1000 * turn.delay_s, atol=5)
        voice_s = (turn.voice_tick - turn.tick) * TICK_S
        assert spans(heard, 1, voice_s, voice_s + 1)[1].std() > 0.6 * LEVEL


def test_a_fixed_delay_takes_the_queue_as_it_comes():
    config = aec.load_config("linear", {"delay.search": False, "delay.fixed_ms": 90})
    heard, agent = converse(caller(Network(delays_s=(0.1, 0.1))), config)
    assert removed_db(heard, 1) > 20
    assert agent.stats.delay_ms == pytest.approx(100, abs=3)

import asyncio
import threading
from functools import partial

import numpy as np
import pytest
from loguru import logger
from pipecat.frames import frames
from pipecat.processors.frame_processor import FrameProcessor

import aec
from aec.common.audio import as_int16
from aec.integrations.pipecat import AecFilter
from simulation.agents.caller import SPEECH_RATE, Network, ticks
from simulation.agents.pipecat import PipecatBot
from simulation.sources import far_speech
from tests.integrations.calls import caller, removed_db, spans, talk, until


def talk_with(line, script):
    return talk(partial(PipecatBot, line, AecFilter(), detects=False), script)


def silenced(line, reply):
    """The speech that this reply would have had, for a script to send in its own way."""
    speech, line.turns[reply] = line.turns[reply].speech, line.turns[reply]._replace(speech=np.zeros(0))
    return as_int16(speech).tobytes()


def test_speech_that_cannot_be_interrupted_stays_in_the_queue():
    line = caller()
    speech = silenced(line, 1)

    async def script(bot):
        await until(line, 1, 0)
        await bot.say(speech, interruptible=False)
        await until(line, 1, 1)
        await bot.interrupt()

    assert removed_db(talk_with(line, script), 1, 1.5) > 25


def test_speech_waits_while_the_transport_is_paused():
    line = caller()

    async def script(bot):
        await until(line, 1, -0.2)
        await bot.worker.queue_frame(frames.FrameProcessorPauseFrame(bot.output))
        await until(line, 1, 2)
        await bot.worker.queue_frame(frames.FrameProcessorResumeUrgentFrame(bot.output))

    heard = talk_with(line, script)
    assert spans(heard, 1, 0, 2)[0].std() < 0.001
    assert removed_db(heard, 1, 2, 4.5) > 25


@pytest.mark.parametrize("from_s", [-1, 1.5], ids=["before it", "within it"])
def test_speech_that_a_transport_with_no_client_throws_away_leaves_the_queue(from_s):
    line = caller()
    first = line.turns[0]
    away = range(first.tick + ticks(from_s), first.tick + ticks(2.5))
    line.turns[0] = first._replace(speech=np.tile(first.speech, 5), lost=away)

    async def script(bot):
        for is_connected, after_s in ((False, from_s), (True, 2.5)):
            await until(line, 0, after_s)
            bot.output.is_connected = is_connected

    assert removed_db(talk_with(line, script), 1) > 25


def test_follows_a_client_that_sends_another_rate_than_the_pipelines():
    def bot():
        bot = PipecatBot(caller(Network(rate=48000)), AecFilter(), detects=False)
        bot.input._params.audio_in_sample_rate = 16000
        return bot

    assert removed_db(talk(bot), 1) > 30


def test_sound_for_another_destination_is_not_in_the_reference():
    line = caller()

    async def script(bot):
        await until(line, 1, -0.2)
        frame = frames.OutputAudioRawFrame(as_int16(far_speech(5, SPEECH_RATE)).tobytes(), SPEECH_RATE, 1)
        frame.transport_destination = "music"
        await bot.worker.queue_frame(frame)

    assert removed_db(talk_with(line, script), 1) > 30


def test_can_be_switched_off_and_on_again_within_a_reply():
    line = caller()

    async def script(bot):
        for enable, after_s in ((False, -0.1), (True, 1.5)):
            await until(line, 1, after_s)
            await bot.worker.queue_frame(frames.FilterEnableFrame(enable))

    heard = talk_with(line, script)
    np.testing.assert_allclose(*spans(heard, 1, 0, 1.4), atol=1e-4)
    assert removed_db(heard, 1, 1.55) > 30


@pytest.mark.parametrize("is_linked", [False, True])
def test_warns_once_if_the_reference_is_not_before_the_output(is_linked):
    async def call():
        echo = AecFilter()
        if is_linked:
            echo.reference.link(FrameProcessor())
        await echo.start(16000)
        return [await echo.filter(bytes(640)) for _ in range(3)]

    messages = []
    sink = logger.add(messages.append, filter="aec")
    assert asyncio.run(call()) == [bytes(640)] * 3
    logger.remove(sink)
    assert len(messages) == 1 and "before transport.output()" in messages[0]


def test_the_loop_runs_on_while_the_canceller_is_made(monkeypatch):
    has_run, make = threading.Event(), aec.AgentCanceller.__init__

    def make_slowly(*args):
        assert has_run.wait(5)
        make(*args)

    async def start():
        echo = AecFilter()
        asyncio.get_running_loop().call_later(0.01, has_run.set)
        await echo.start(16000)
        return echo.canceller

    monkeypatch.setattr(aec.AgentCanceller, "__init__", make_slowly)
    assert isinstance(asyncio.run(start()), aec.AgentCanceller)

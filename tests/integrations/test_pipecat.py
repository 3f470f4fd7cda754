import asyncio
import threading
from functools import partial

import numpy as np
import pytest
from loguru import logger
from pipecat.audio.dtmf.types import KeypadEntry
from pipecat.audio.mixers.base_audio_mixer import BaseAudioMixer
from pipecat.frames import frames
from pipecat.pipeline.pipeline import Pipeline
from pipecat.processors.filters.identity_filter import IdentityFilter
from pipecat.processors.frame_processor import FrameProcessor

import aec
import simulation.agents.pipecat
from aec.common.audio import as_int16
from aec.integrations.pipecat import AecFilter
from simulation.agents.caller import SPEECH_RATE, Network, ticks
from simulation.agents.pipecat import PipecatBot
from simulation.sources import chords, far_speech
from tests.integrations.calls import caller, removed_db, spans, talk, until


def talk_with(line, script, **settings):
    return talk(partial(PipecatBot, line, AecFilter(), detects=False, **settings), script)


@pytest.fixture
def warnings():
    messages = []
    sink = logger.add(messages.append, filter="aec")
    yield messages
    logger.remove(sink)


class Music(BaseAudioMixer):
    async def start(self, sample_rate):
        self._rest = as_int16(chords(np.random.default_rng(0), 30, sample_rate))

    async def stop(self):
        pass

    async def process_frame(self, frame):
        pass

    async def mix(self, audio):
        music, self._rest = np.split(self._rest, [len(audio) // 2])
        return (np.frombuffer(audio, np.int16) + music).tobytes()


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


@pytest.mark.parametrize("kind", [frames.OutputDTMFFrame, frames.OutputDTMFUrgentFrame])
def test_keypad_tones_that_the_transport_makes_are_removed_and_so_is_the_reply_after_them(kind):
    line = caller()

    async def script(bot):
        await until(line, 1, -0.5)
        await bot.worker.queue_frame(kind(buttons=[KeypadEntry(key) for key in "1234"]))

    heard = talk_with(line, script)
    assert removed_db(heard, 1, -0.5, 1.5) > 25 and removed_db(heard, 1, 1.5, 4.5) > 30


def test_sound_that_is_given_straight_to_the_transport_is_removed():
    line = caller()
    speech = silenced(line, 1)

    async def script(bot):
        await until(line, 1, 0)
        await bot.output.send_audio(frames.OutputAudioRawFrame(speech, SPEECH_RATE, 1))

    assert removed_db(talk_with(line, script), 1) > 30


def test_a_mixers_music_is_removed_with_the_speech_and_between_the_replies():
    heard = talk_with(caller(), None, audio_out_mixer=Music())
    assert removed_db(heard, 1, -1, 0) > 30 and removed_db(heard, 1) > 30


def test_the_reference_may_stand_earlier_in_the_pipeline(warnings, monkeypatch):
    def with_one_between(processors):
        return Pipeline([*processors[:-1], IdentityFilter(), processors[-1]])

    monkeypatch.setattr(simulation.agents.pipecat, "Pipeline", with_one_between)
    assert removed_db(talk_with(caller(), None), 1) > 30 and not warnings


def test_sound_for_another_destination_is_not_in_the_reference_and_is_named_once(warnings):
    line = caller()

    async def script(bot):
        await until(line, 1, -0.2)
        frame = frames.OutputAudioRawFrame(as_int16(far_speech(5, SPEECH_RATE)).tobytes(), SPEECH_RATE, 1)
        frame.transport_destination = "music"
        await bot.worker.queue_frame(frame)

    assert removed_db(talk_with(line, script, audio_out_destinations=["music"]), 1) > 30
    assert ["destination 'music'" in warning for warning in warnings] == [True]


@pytest.mark.filterwarnings("ignore:.*write_audio_frame.*is deprecated")
def test_a_transport_that_has_only_the_older_write_method_is_heard_once(monkeypatch):
    class Older(simulation.agents.pipecat._Output):
        async def write_audio_frame(self, frame):
            return await super().write_audio_frame(frame)

    monkeypatch.setattr(simulation.agents.pipecat, "_Output", Older)
    assert removed_db(talk_with(caller(), None), 1) > 30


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
def test_warns_once_if_the_reference_is_not_before_the_output(is_linked, warnings):
    async def call():
        echo = AecFilter()
        if is_linked:
            echo.reference.link(FrameProcessor())
        await echo.start(16000)
        return [await echo.filter(bytes(640)) for _ in range(3)]

    assert asyncio.run(call()) == [bytes(640)] * 3
    assert len(warnings) == 1 and "before transport.output()" in warnings[0]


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

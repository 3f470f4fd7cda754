"""Runs each agent's example in real time, over its framework's own transport or a stand-in for Twilio."""

import asyncio
import logging
import re
import runpy
import socket
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile
import soxr
from pipecat.frames.frames import InputAudioRawFrame, OutputAudioRawFrame
from pipecat.serializers.protobuf import ProtobufFrameSerializer
from websockets.asyncio.client import connect

from simulation.agents.caller import SPEECH_RATE, TICK_S, Caller, Network, ticks
from simulation.agents.livekit_room import LocalRoom
from simulation.agents.twilio import TwilioCall
from simulation.sources import far_speech, near_speech

ROOT = Path(__file__).parents[2]
REPLY_S, VOICE_S = 4, 3

pytestmark = pytest.mark.wall_clock


@pytest.fixture
def reply(tmp_path):
    soundfile.write(tmp_path / "reply.wav", far_speech(REPLY_S, SPEECH_RATE), SPEECH_RATE)
    return str(tmp_path / "reply.wav")


@pytest.fixture
def caller():
    caller = Caller(0, Network(), [far_speech(REPLY_S, SPEECH_RATE)])
    caller.end = ticks(REPLY_S)
    caller.sound[VOICE_S * 16000 :][:16000] += near_speech(1)
    return caller


def example(script, caller, printed_s):
    return runpy.run_path(str(ROOT / "examples" / script), {"print": lambda _: printed_s.append(caller.now * TICK_S)})


def assert_only_the_voice_was_heard(caller, printed_s):
    assert caller.sound[16000 : VOICE_S * 16000].std() > 0.02
    assert printed_s and VOICE_S < printed_s[0] < VOICE_S + 0.8


@pytest.fixture
def port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def listed(result):
    """The serializers of newer Pipecats return lists."""
    return result if isinstance(result, list) else [result]


async def dial(port):
    while True:
        try:
            return await connect(f"ws://127.0.0.1:{port}", proxy=None)
        except ConnectionRefusedError:
            await asyncio.sleep(0.05)


def test_the_pipecat_bot_hears_its_caller_and_not_itself(reply, caller, port):
    printed_s, serializer = [], ProtobufFrameSerializer()

    async def play(line):
        async for message in line:
            for frame in listed(await serializer.deserialize(message)):
                if isinstance(frame, InputAudioRawFrame):
                    caller.play(resampler.resample_chunk(np.frombuffer(frame.audio, np.int16)).tobytes())

    async def call():
        async with asyncio.timeout(60), asyncio.TaskGroup() as tasks:
            tasks.create_task(example("pipecat_bot.py", caller, printed_s)["main"](reply, str(port)))
            line = await dial(port)
            tasks.create_task(play(line))
            async for packet in caller.packets():
                await line.send(*listed(await serializer.serialize(OutputAudioRawFrame(packet, 16000, 1))))
            await line.close()

    resampler = soxr.ResampleStream(SPEECH_RATE, 16000, 1, "int16", "QQ")
    asyncio.run(call())
    assert_only_the_voice_was_heard(caller, printed_s)


def test_the_livekit_agent_hears_its_caller_and_not_itself(reply, caller, monkeypatch, caplog):
    monkeypatch.setenv("REPLY", reply)
    printed_s = []

    async def call():
        async with asyncio.timeout(60):
            room = LocalRoom(caller)
            await example("livekit_agent.py", caller, printed_s)["talk"](SimpleNamespace(room=room))
            await room.talk()

    asyncio.run(call())
    assert_only_the_voice_was_heard(caller, printed_s)
    assert [record.message for record in caplog.records if record.levelno >= logging.WARNING] == []


def test_the_twilio_agent_clears_its_reply_for_its_caller_and_not_for_itself(reply, port):
    caller, printed_s = Caller(0, Network(rate=8000), [far_speech(REPLY_S, SPEECH_RATE)]), []
    caller.end = ticks(REPLY_S)
    caller.sound[VOICE_S * 8000 :][:8000] += near_speech(1, 8000)

    async def call():
        async with asyncio.timeout(60), asyncio.TaskGroup() as tasks:
            agent = tasks.create_task(example("twilio_agent.py", caller, printed_s)["main"](reply, str(port)))
            await (twilio := TwilioCall(caller, await dial(port))).talk()
            agent.cancel()
        return twilio.cleared_s

    [cleared_s] = asyncio.run(call())
    assert caller.sound[8000 : VOICE_S * 8000].std() > 0.02 and VOICE_S < cleared_s < VOICE_S + 0.6


@pytest.mark.parametrize("script", ["pipecat_bot.py", "livekit_agent.py"])
def test_echo_cancellation_adds_at_most_five_lines(script):
    lines = (ROOT / "examples" / script).read_text("utf-8").splitlines()
    added = [line for line in lines if line.endswith("# echo")]
    assert len(added) <= 5
    assert added == [line for line in lines if re.search(r"\b(aec|adapter)\b|Aec", line)]

import asyncio
from functools import partial

import numpy as np
import pytest
from livekit import rtc
from livekit.agents import Agent, AgentSession, BackgroundAudioPlayer, room_io

from aec.common.audio import as_int16
from aec.integrations.livekit import AecProcessor
from simulation.agents.caller import SPEECH_RATE, ticks
from simulation.agents.clock import run_simulated
from simulation.agents.heard import Heard
from simulation.agents.livekit import LiveKitBot, Recorder, audio_frame
from simulation.agents.livekit_room import LocalRoom
from simulation.signals import erle_db
from simulation.sources import far_speech, near_speech
from tests.integrations.calls import caller, leaked_s, removed_db, spans, talk, until


def test_cleans_an_input_that_is_not_a_rooms():
    heard = talk(partial(LiveKitBot, caller(), AecProcessor(), in_stream=False))
    assert not heard.interrupted
    assert removed_db(heard, 1) > 30


def test_follows_a_reply_that_is_paused_and_resumed():
    """LiveKit does so when an interruption turns out to have no words."""
    line = caller(replies=3)
    del line.turns[2]

    async def script(bot):
        await until(line, 1, 1)
        bot.session.output.audio.pause()
        await until(line, 1, 4)
        bot.session.output.audio.resume()

    heard = talk(partial(LiveKitBot, line, AecProcessor()), script)
    assert len(heard.interruptions) == 1  # The script's own pause.
    assert spans(heard, 1, 2, 4)[0].std() < 0.001
    assert removed_db(heard, 1, 4, 6) > 30


async def start_greeting(room, echo, seconds):
    """Start a session in the room, and have it talk for this long."""

    async def speech():
        yield audio_frame(as_int16(far_speech(seconds, SPEECH_RATE)).tobytes(), SPEECH_RATE)

    session = AgentSession(vad=None, turn_handling={"turn_detection": "manual"})
    echo.attach(session)
    options = room_io.RoomOptions(audio_input=room_io.AudioInputOptions(noise_cancellation=echo))
    await session.start(Agent(instructions=""), room=room, room_options=options)
    session.say("A reply.", audio=speech())
    return session


@pytest.mark.wall_clock
@pytest.mark.parametrize("rate", [24000, 48000], ids=["the session's rate", "another"])
def test_what_the_caller_said_while_connecting_is_passed_on_and_the_greeting_is_still_removed(rate):
    line, echo, voice = caller(replies=1), AecProcessor(), near_speech(2, rate)
    line.end, heard = ticks(3), Heard(line)

    async def call():
        session = await start_greeting(room := LocalRoom(line, buffers=True), echo, 3)
        session.input.audio = Recorder(heard, session.input.audio)
        talking = asyncio.create_task(room.talk())
        await until(line, 0, -0.5)
        room.send_buffer(as_int16(voice).tobytes(), rate)
        await talking

    asyncio.run(call())
    early, live = np.split(heard.samples, [2 * 24000])
    assert erle_db(early, early - near_speech(2, 24000)) > 40
    assert erle_db(line.sound[16000 : 2 * 16000], live[24000 : 2 * 24000]) > 25


def test_a_burst_that_comes_while_the_canceller_starts_is_not_silenced_for_a_greeting_that_has_hardly_begun():
    pieces = [piece.tobytes() for piece in np.split(as_int16(near_speech(2)), 20)]

    async def call():
        echo = AecProcessor()
        echo._call.play(as_int16(far_speech(3)).tobytes(), 16000, 1)
        await asyncio.sleep(0.02)
        return [echo._process(audio_frame(piece, 16000)).data.tobytes() for piece in pieces]

    assert run_simulated(call()) == pieces


@pytest.mark.wall_clock
def test_background_audio_is_named_once_as_an_echo_that_stays(caplog):
    line = caller(replies=1)
    line.end = ticks(2.5)

    async def call():
        await start_greeting(room := LocalRoom(line), AecProcessor(), 1)
        talking, player = asyncio.create_task(room.talk()), BackgroundAudioPlayer()
        await until(line, 0, -0.9)
        await player.start(room=room)
        await talking
        await player.aclose()

    asyncio.run(call())
    assert ["BackgroundAudioPlayer" in record.message for record in caplog.records if record.name[:4] == "aec."] == [
        True
    ]


@pytest.mark.wall_clock
def test_the_queue_loses_what_a_rooms_output_throws_away_when_it_pauses():
    line, echo, played = caller(replies=1), AecProcessor(), []
    line.end = ticks(2.5)

    async def call():
        session = await start_greeting(room := LocalRoom(line), echo, 1.5)
        talking = asyncio.create_task(room.talk())
        session.output.audio.on("playback_progressed", lambda run: played.append(run.duration))
        await until(line, 0, -0.4)
        session.output.audio.pause()
        await until(line, 0, 0)
        queued_s = echo.canceller.queued_seconds
        session.output.audio.resume()
        await talking
        return queued_s

    assert asyncio.run(call()) == pytest.approx(played[-1], abs=0.03)
    assert sum(played) < 1.5 - 0.15


def test_a_microphone_that_joins_within_the_greeting_hears_little_of_it():
    leaks_s = []
    for seed in range(10):
        line = caller(replies=1, seed=seed)
        line.turns[0] = line.turns[0]._replace(lost=range(line.turns[0].tick + ticks(0.3 + 0.04 * seed)))
        leaks_s.append(leaked_s(talk(partial(LiveKitBot, line, AecProcessor(), detects=False))))
    assert max(leaks_s) < 0.2


def test_an_output_that_cannot_pause_plays_on():
    line = caller()

    async def script(bot):
        bot.loudspeaker._capabilities.pause, bot.loudspeaker.pause = False, lambda: None
        await until(line, 1, 1)
        assert not bot.session.output.audio.can_pause
        bot.session.output.audio.pause()

    assert removed_db(talk(partial(LiveKitBot, line, AecProcessor(), detects=False), script), 1, 1) > 30


def test_can_be_switched_off_and_on_again_within_a_reply():
    """LiveKit gives a processor no frames while it is off."""
    line, echo = caller(), AecProcessor()

    async def script(_):
        for echo.enabled, until_s in ((True, -0.1), (False, 1.5), (True, 2)):
            await until(line, 1, until_s)

    heard = talk(partial(LiveKitBot, line, echo, detects=False), script)
    np.testing.assert_allclose(*spans(heard, 1, 0, 1.4), atol=1e-4)
    assert removed_db(heard, 1, 1.8) > 25


def test_a_frame_keeps_its_shape_when_the_rate_or_the_channels_change(caplog):
    async def call():
        echo, found = AecProcessor("linear"), []
        for rate, channels in ((48000, 2), (8000, 1)):
            frame = rtc.AudioFrame(np.full(rate * channels, 1000, np.int16).tobytes(), rate, channels, rate)
            echo._process(frame)
            while not echo.canceller:
                await asyncio.sleep(0.001)
            out = echo._process(frame)
            found.append((out.sample_rate, out.num_channels, out.samples_per_channel, out.data[-1]))
        return found

    assert asyncio.run(call()) == [(48000, 2, 48000, 0), (8000, 1, 8000, 0)]  # The high-pass has removed the offset.
    assert [record.message.count("attach(session)") for record in caplog.records if record.name[:4] == "aec."] == [1]


def test_a_rate_that_is_out_of_range_passes_and_is_logged_once(caplog):
    async def call():
        echo, frame = AecProcessor(), audio_frame(bytes(range(200)), 96000)
        echo._process(frame)
        await echo._call.wait_until_started()
        return [echo._process(frame).data.tobytes() for _ in range(3)]

    assert asyncio.run(call()) == [bytes(range(200))] * 3
    assert ["96000" in record.message for record in caplog.records if record.levelname == "ERROR"] == [True]

"""What every adapter does, in a real Pipecat pipeline and a real LiveKit session."""

import gc
import logging
import subprocess
import sys
import weakref
from functools import partial

import numpy as np
import pytest
from loguru import logger

import aec
from aec.common.audio import as_int16
from aec.integrations.livekit import AecProcessor
from aec.integrations.pipecat import AecFilter
from simulation.agents.caller import Network
from simulation.agents.livekit import LiveKitBot
from simulation.agents.pipecat import PipecatBot
from tests.integrations.calls import STEADY, TROUBLES, caller, removed_db, spans, talk, until

FRAMEWORKS = {"pipecat": (AecFilter, PipecatBot), "livekit": (AecProcessor, LiveKitBot)}


@pytest.fixture(params=FRAMEWORKS)
def framework(request):
    return request.param


@pytest.fixture
def adapter(framework):
    return FRAMEWORKS[framework][0]


@pytest.fixture
def bot(framework):
    return lambda *args, **options: partial(FRAMEWORKS[framework][1], *args, **options)


@pytest.fixture
def log(caplog):
    """What the adapter has logged, through either framework's logger."""
    caplog.set_level(logging.INFO, "aec")
    sink = logger.add(caplog.handler, format="{message}", filter="aec")
    yield lambda: [(record.levelname, record.getMessage()) for record in caplog.records if record.name[:4] == "aec."]
    logger.remove(sink)


def test_without_an_adapter_the_bot_interrupts_itself(bot):
    assert list(talk(bot(caller(), None)).interrupted) == [0, 1]


@pytest.mark.parametrize("network", [STEADY, *TROUBLES.values()], ids=["steady", *TROUBLES])
def test_the_bot_stops_at_once_for_its_caller_and_never_for_itself(adapter, bot, network, log):
    heard = talk(bot(caller(network, 3, barged=[1]), adapter()))
    without_echo = talk(bot(caller(network, 3, barged=[1], echo_db=-np.inf), None))
    assert list(heard.interrupted) == [1]
    assert heard.lateness_s(without_echo, [1])[0] <= 0.15
    assert removed_db(heard, 2, 1.5) > 25
    assert log() == []


def test_an_interruption_drops_the_rest_of_the_reply(adapter, bot):
    line = caller()
    line.turns[0] = line.turns[0]._replace(speech=np.tile(line.turns[0].speech, 5))

    async def interrupt(bot):
        await until(line, 0, 2.5)
        await bot.interrupt()

    heard = talk(bot(line, adapter(), detects=False), interrupt)
    assert spans(heard, 0, 3.5, 4.5)[0].std() < 0.001
    assert removed_db(heard, 0, 2, 3) > 25
    assert removed_db(heard, 1) > 30


@pytest.mark.parametrize("rate", [24000, 48000])
def test_takes_the_frameworks_rate(adapter, bot, rate):
    assert removed_db(talk(bot(caller(Network(rate=rate)), adapter(), detects=False)), 1) > 30


@pytest.mark.parametrize("trouble", ["lost", "stalled"])
def test_follows_a_microphone_that_stops_for_seconds_as_a_reply_begins(adapter, bot, trouble):
    line = caller()
    start = line.turns[1].tick
    line.turns[1] = line.turns[1]._replace(**{trouble: range(start - 70, start + 50)})
    assert removed_db(talk(bot(line, adapter(), detects=False)), 1, 1.5) > 25


def test_a_config_brings_noise_removal(adapter, bot):
    def pause_level(config):
        line = caller(replies=1)
        line.sound *= 10
        return spans(talk(bot(line, adapter(config), detects=False)), 0, 3.8, 4.5)[1].std()

    assert pause_level("denoise") < 0.2 * pause_level("default")


def test_a_bad_config_or_room_is_refused_before_the_call(adapter, tmp_path):
    with pytest.raises(aec.ConfigError, match="denoise"):
        adapter("denois")
    with pytest.raises(aec.AecError, match="desk.room"):
        adapter(room=tmp_path / "desk.room")


def test_the_calls_end_frees_the_canceller_and_leaves_its_room_for_the_next(adapter, bot):
    line, echo, cancellers = caller(), adapter("linear"), []

    async def look(_):
        await until(line, 0, 0)
        cancellers.append(weakref.ref(echo.canceller))

    first = talk(bot(line, echo, detects=False), look)
    gc.collect()
    assert echo.canceller is None and cancellers[0]() is None
    second = talk(bot(caller(), adapter("linear", echo.room), detects=False))
    assert removed_db(second, 0, 0, 1.5) > removed_db(first, 0, 0, 1.5) + 3


def test_a_problem_is_logged_when_it_comes_and_when_it_goes(adapter, bot, log):
    line = caller(replies=4)
    line.turns[:2] = [turn._replace(delay_s=1.9) for turn in line.turns[:2]]
    talk(bot(line, adapter(), detects=False))
    assert [level for level, _ in log()] == ["WARNING", "INFO"]
    assert "delay.max_ms" in log()[0][1]


@pytest.mark.parametrize("method", ["__init__", "process", "queue"])
def test_an_error_is_logged_once_and_the_call_goes_on(adapter, bot, log, monkeypatch, method):
    def fail(*_):
        raise RuntimeError("Broken.")

    monkeypatch.setattr(aec.AgentCanceller, method, fail)
    line = caller(replies=1)
    heard = talk(bot(line, adapter(), detects=False))
    assert [(level, "Broken." in message) for level, message in log()] == [("ERROR", True)]
    assert line.sound.std() > 0.02
    if method == "queue":
        assert abs(removed_db(heard, 0)) < 1
    else:
        assert heard.pcm == as_int16(line.sound).tobytes()


def test_a_missing_extra_says_what_to_install(framework):
    code = f"import sys; sys.modules[{framework!r}] = None; import aec.integrations.{framework}"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stderr.splitlines()[-1].startswith("ImportError")
    assert f'pip install ".[{framework}]"' in done.stderr

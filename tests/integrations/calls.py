"""Short calls for the adapters' tests."""

import asyncio

import numpy as np

from simulation.agents.caller import SPEECH_RATE, TICK_S, Caller, Network
from simulation.agents.clock import run_simulated
from simulation.signals import erle_db
from simulation.sources import LEVEL, far_speech, near_speech

REPLY_S = 3
STEADY, TELEPHONE = Network(), Network(rate=8000, mu_law=True)
TROUBLES = {
    "delays": Network(steady=False, delays_s=(0.02, 0.7)),
    "loss": Network(lost_s=0.3),
    "telephone-stall": Network(rate=8000, mu_law=True, stall_s=0.5),
}


def caller(network=STEADY, replies=2, barged=(), seed=0, echo_db=0):
    speech = np.split(far_speech(replies * REPLY_S, SPEECH_RATE), replies)
    return Caller(seed, network, speech, {n: near_speech(1, network.rate) for n in barged}, echo_db)


def talk(make_bot, script=None):
    """`script` runs beside the call, and is given the bot."""

    async def call():
        bot = make_bot()
        async with asyncio.TaskGroup() as tasks:
            if script:
                tasks.create_task(script(bot))
            return await bot.talk()

    return run_simulated(call())


async def until(caller, reply, after_s):
    while caller.now * TICK_S < caller.turns[reply].tick * TICK_S + after_s:
        await asyncio.sleep(TICK_S / 3)


def spans(heard, reply, start_s, end_s):
    """The microphone and what was heard of it, between these times after a reply was sent."""
    line = heard.caller
    since_s = np.array(line.arrived) * TICK_S - line.turns[reply].tick * TICK_S
    chosen = np.flatnonzero((start_s <= since_s) & (since_s < end_s))
    mic = line.sound.reshape(-1, line.packet)[np.array(line.arrived)[chosen]]
    return mic.ravel(), heard.samples.reshape(-1, line.packet)[chosen].ravel()


def leaked_s(heard):
    """A voice detector needs about 0.2 s of it in a row."""
    return TICK_S * np.sum(heard.samples.reshape(-1, heard.caller.packet).std(axis=1) > 0.1 * LEVEL)


def removed_db(heard, reply, start_s=0, end_s=REPLY_S):
    mic, out = spans(heard, reply, start_s, end_s)
    assert mic.std() > 0.01, "There was no echo to remove."
    return erle_db(mic, out)

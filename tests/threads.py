"""Programs that use one canceller from several threads, or from a signal handler. Run one by its name."""

import faulthandler
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

import aec
from simulation.sources import far_speech

BLOCK, BLOCKS, THREADS = 4000, 40, 3
REF = far_speech(2)[-BLOCK:]
MIC = 0.5 * np.roll(REF, 80)
MIC_PCM, REF_PCM = ((32767 * samples).astype(np.int16).tobytes() for samples in (MIC, REF))
BLOCK_PAIRS = {"float32": (MIC, REF), "float64": (MIC.astype(float), REF.astype(float)), "pcm": (MIC_PCM, REF_PCM)}


def together(*calls):
    """Make each call BLOCKS times, on a thread of its own. Return all the results."""
    with ThreadPoolExecutor(len(calls)) as pool:
        return sum(pool.map(lambda call: [call() for _ in range(BLOCKS)], calls), [])


def process_of(kind):
    if kind != "agent":
        return partial(aec.EchoCanceller(16000).process, *BLOCK_PAIRS[kind])
    agent = aec.AgentCanceller(16000)
    agent.queue(np.tile(REF, THREADS * BLOCKS))
    return partial(agent.process, MIC)


def every_call(kind):
    """Each public method and property of one canceller. The first is `process`."""
    if kind == "agent":
        one = aec.AgentCanceller(16000)
        calls = [partial(one.process, MIC), partial(one.process, MIC_PCM), partial(one.queue, REF, 24000)]
        calls += [one.interrupt, one.pause, one.resume, partial(one.drop, 0.01), partial(one.skip, 0.01)]
    else:
        one = aec.EchoCanceller(16000)
        calls = [partial(one.process, *pair) for pair in BLOCK_PAIRS.values()]
    names = [name for name, member in vars(type(one)).items() if isinstance(member, property)]
    return [*calls, one.reset, *(partial(getattr, one, name) for name in names)]


def take_turns(kind):
    """Every thread gives the same block, so in whatever order they come, the outputs are those of one thread."""
    alone = process_of(kind)
    expected = [bytes(alone()) for _ in range(THREADS * BLOCKS)]
    assert sorted(map(bytes, together(*[process_of(kind)] * THREADS))) == sorted(expected)


def mix_all_calls(kind):
    calls = every_call(kind)
    together(*calls, *calls)
    assert np.isfinite(calls[0]()).all()


def interrupt_every_line(kind):
    """A signal comes before each line of each call, while another thread is processing."""
    calls, outcomes, visited, running = every_call(kind), set(), set(), [True]

    def handle(*_):
        for call in calls:
            try:
                call()
                outcomes.add("ran")
            except aec.AecError as error:
                assert "signal handler" in str(error)
                outcomes.add("refused")

    def trace(frame, event, _):
        place = frame.f_code, frame.f_lineno
        if frame.f_globals["__name__"] in (
            "aec.canceller",
            "aec.agent.canceller",
            "aec.common.locks",
            "aec.native.loader",
        ):
            if event == "line" and place not in visited:
                visited.add(place)
                signal.raise_signal(signal.SIGINT)
            return trace

    def keep_processing():
        while running:
            calls[0]()

    signal.signal(signal.SIGINT, handle)
    with ThreadPoolExecutor(1) as pool:
        other = pool.submit(keep_processing)
        sys.settrace(trace)
        try:
            for call in calls:
                call()
        finally:
            sys.settrace(None)
            running.clear()
        other.result()
    assert outcomes == {"ran", "refused"}


if __name__ == "__main__":
    faulthandler.dump_traceback_later(120, exit=True)  # A deadlock then fails, and shows where.
    sys.setswitchinterval(1e-4)
    globals()[sys.argv[1]](sys.argv[2])

"""One canceller on several threads. Each program has a process of its own, so that a crash is only a failure."""

import subprocess
import sys
from pathlib import Path

import pytest


def run(program, kind):
    command = [sys.executable, "-m", "tests.threads", program, kind]
    done = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True)
    return done.returncode, done.stderr


@pytest.mark.parametrize("kind", ["float32", "float64", "pcm", "agent"])
def test_threads_in_one_process_call_take_turns_and_get_what_one_thread_would(kind):
    assert run("take_turns", kind) == (0, "")


@pytest.mark.parametrize("kind", ["stream", "agent"])
def test_every_call_may_be_made_beside_every_other(kind):
    assert run("mix_all_calls", kind) == (0, "")


@pytest.mark.parametrize("kind", ["stream", "agent"])
def test_a_signal_handlers_call_runs_or_is_refused_and_never_hangs(kind):
    assert run("interrupt_every_line", kind) == (0, "")

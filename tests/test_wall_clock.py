"""A test in real time is tried again after a stall of the machine, and after nothing else."""

import subprocess
import sys
from pathlib import Path

import pytest

FAILS_THE_FIRST_TIME = """
import os, pathlib, signal, time, pytest

@pytest.mark.wall_clock
def test_it():
    if not (tried := pathlib.Path(__file__).with_name("tried")).exists():
        tried.touch()
        for watcher in pathlib.Path(f"/proc/self/task/{{os.getpid()}}/children").read_text().split() * {stalls}:
            time.sleep(1)  # It has started.
            os.kill(int(watcher), signal.SIGSTOP)
            time.sleep(0.6)
            os.kill(int(watcher), signal.SIGCONT)
            time.sleep(0.3)
        assert False
"""


@pytest.mark.linux
@pytest.mark.parametrize(("stalls", "outcome"), [(False, "1 failed in"), (True, "1 passed, 1 rerun in")])
def test_a_failure_is_retried_only_after_a_stall(tmp_path, stalls, outcome):
    (tmp_path / "test_it.py").write_text(FAILS_THE_FIRST_TIME.format(stalls=stalls))
    program = "import pytest, tests.wall_clock as plugin; plugin.LEAST_STALL_S = 0.4; pytest.main(plugins=[plugin])"
    command = [sys.executable, "-c", program, "-q", tmp_path]
    assert outcome in subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True).stdout

"""A pytest plugin for tests that run in real time: those marked `wall_clock`, and those with a sound server.

A stall of the whole machine spoils such a test. It is tried again only if a stall was seen while it ran, so that a
race in our own code fails at once.
"""

import os
import subprocess
import sys
from pathlib import Path

import pytest

LEAST_STALL_S = 0.02  # One block of the live tests.


class MachineStalled(Exception):
    pass


def pytest_configure(config):
    config.addinivalue_line("markers", "wall_clock: runs in real time, and is tried again after a stall of the machine")


@pytest.hookimpl(tryfirst=True)  # Before -m selects.
def pytest_collection_modifyitems(items):
    for item in items:
        if "server" in item.fixturenames or item.get_closest_marker("wall_clock"):
            item.add_marker(pytest.mark.wall_clock)
            item.add_marker(pytest.mark.flaky(reruns=2, only_rerun=[MachineStalled.__name__]))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    if not item.get_closest_marker("wall_clock") or sys.platform != "linux":
        return (yield)
    watchers = [_watch(core) for core in os.sched_getaffinity(0)]
    try:
        return (yield)
    except (Exception, pytest.fail.Exception) as failure:
        if stalls_s := [seconds for watcher in watchers for seconds in _stop(watcher)]:
            raise MachineStalled(f"for up to {1000 * max(stalls_s):.0f} ms") from failure
        raise
    finally:
        for watcher in watchers:
            if watcher.returncode is None:
                _stop(watcher)


def _watch(core):
    command = [sys.executable, "-m", "simulation.stalls", str(core), str(LEAST_STALL_S)]
    return subprocess.Popen(command, cwd=Path(__file__).parents[1], stdout=subprocess.PIPE, text=True)


def _stop(watcher):
    """Return the length of each stall that it saw."""
    watcher.kill()
    return [float(end) - float(start) for start, end in map(str.split, watcher.communicate()[0].splitlines())]

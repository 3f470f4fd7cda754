"""Calling kernels from Python, and the bounds-checked build."""

import subprocess
import sys

import numpy as np
import pytest

from aec.native import Samples, State, entry, kernel
from aec.native.lanes import LANES, load, total
from aec.native.processor import flush_denormals, restore_denormals
from tests.native.installs import ROOT, plain_environment


class Counter(State):
    calls: int
    weights: Samples


@entry
def weigh(counter: Counter, samples: Samples, index: int, factor: float) -> float:
    counter.calls += 1
    return factor * counter.weights[index] * _sum_from(samples, index)


@kernel
def _sum_from(samples: Samples, index: int) -> float:
    return total(load(samples, index))


@entry
def halve_with_flushing(samples: Samples) -> None:
    mode = flush_denormals()
    samples[0] = samples[0] * samples[1]
    restore_denormals(mode)


def counter():
    state = Counter()
    state.weights = np.arange(8)
    return state


def test_an_entry_takes_states_spans_and_numbers():
    state, samples = counter(), np.ones(LANES + 2, np.float32)
    samples.flags.writeable = False
    assert weigh(state, samples, 2, 0.25) == 0.25 * 2 * LANES
    assert state.calls == 1


@pytest.mark.parametrize("samples", [np.ones(40), np.ones(80, np.float32)[::2]])
def test_an_entry_refuses_an_array_that_it_would_misread(samples):
    with pytest.raises(TypeError, match="contiguous float32"):
        weigh(counter(), samples, 0, 1.0)


def test_the_callers_denormals_are_left_as_they_were():
    tiny = np.finfo(np.float32).tiny
    halve_with_flushing(np.float32([tiny, 0.5]))
    assert tiny * np.float32(0.5) > 0


def test_a_primitive_says_that_python_cannot_call_it():
    with pytest.raises(TypeError, match="only in compiled code"):
        total(1.0)


def test_the_checked_build_names_the_kernel_that_leaves_its_span():
    program = """
from tests.native.test_kernels import counter, np, weigh
for size, index in ((17, 1), (17, 2), (99, 8), (99, -1), (99, 7)):
    try:
        print(weigh(counter(), np.ones(size, np.float32), index, 1.0))
    except IndexError as error:
        print(str(error).split()[2])
"""
    environment = plain_environment(AEC_CHECK_BOUNDS="1")
    printed = subprocess.check_output([sys.executable, "-c", program], cwd=ROOT, env=environment, text=True)
    assert printed.split() == ["16.0", "_sum_from", "weigh", "weigh", "112.0"]

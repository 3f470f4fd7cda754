from collections import defaultdict
from itertools import count, islice

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from training.examples import CHUNK, FRAME
from training.pool import FIRST_CALLS, FIRST_STEPS, chunks


def numbered(number, length):
    """An example whose frames say which call and which chunk they are."""
    example = np.zeros(length * CHUNK, FRAME)
    example["floor"][:, 0], example["floor"][:, 1] = number, np.arange(len(example)) // CHUNK
    return example


@settings(derandomize=True, database=None, deadline=None, max_examples=25)
@given(st.lists(st.integers(1, 4), min_size=30, max_size=40), st.integers(3, 8), st.integers(1, 3), st.integers(1, 3))
def test_each_call_is_played_in_order_and_in_one_place_as_often_as_asked(lengths, size, calls, plays):
    seen, places = defaultdict(list), defaultdict(set)
    for step in chunks(map(numbered, count(), lengths), size, calls, plays, np.random.default_rng(0)):
        frames = np.stack(step.parts, 1)
        assert frames.shape == (CHUNK, calls)
        for (number, chunk), place, begins, is_new in zip(frames["floor"][0, :, :2], *step[1:], strict=True):
            assert begins == (chunk == 0)
            assert is_new == (chunk not in seen[int(number)])
            seen[int(number)].append(chunk)
            places[number].add(place)
    whole = [list(range(length)) * plays for length in lengths]
    assert all(order == whole[number][: len(order)] for number, order in seen.items())
    assert sum(order == whole[number] for number, order in seen.items()) >= len(lengths) - size
    assert all(len(used) == 1 for used in places.values())


@pytest.mark.parametrize(("calls", "first"), [(16, FIRST_CALLS), (128, FIRST_STEPS * 128)])
def test_a_pool_starts_small_and_grows_to_its_size(calls, first):
    example, size = numbered(0, 1), first + 50
    steps = chunks((example for _ in count()), size, calls, 2, np.random.default_rng(0))
    highest = [step.places.max() for step in islice(steps, 300)]
    assert first - 10 < max(highest[:10]) < first + 5
    assert max(highest) == size - 1

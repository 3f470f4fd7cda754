"""The calls that are being learned from. Each step takes the next chunk of a few of them, chosen at random.

A call's frames are much alike, and a network that meets them in quick succession learns that call instead of calls in
general. So the pool holds thousands, and each waits for many steps between its chunks.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from simulation.signals import Array, Random
from training.examples import CHUNK, FRAME

FIRST_CALLS = 256  # The pool starts with this many, so that training need not wait for the rest.
GROWTH = 0.5  # Calls added in each step, until it is full.


class Chunks(NamedTuple):
    frames: Array  # [frame, call], of FRAME.
    places: Array  # Each call's place in the pool, by which its LSTM memory is kept.
    begins: Array  # Whether the call begins with this chunk.
    is_new: Array  # Whether the call is played for the first time.


def chunks(examples: Iterable[Array], size: int, calls: int, plays: int, rng: Random) -> Iterator[Chunks]:
    """Take `calls` of `size` at a time. Each is played `plays` times and then replaced, until the examples run out."""
    waiting, held, played = iter(examples), [np.zeros(0, FRAME)] * size, np.zeros(size, int)
    open_places = float(FIRST_CALLS)
    while True:
        places = rng.choice(min(int(open_places), size), calls, replace=False)
        for place in places:
            if played[place] == plays * len(held[place]):
                if (example := next(waiting, None)) is None:
                    return
                held[place], played[place] = example, 0
        rounds, starts = np.divmod(played[places], [len(held[place]) for place in places])
        # As bytes, which NumPy copies far faster than records.
        parts = [held[place][start : start + CHUNK, None] for place, start in zip(places, starts, strict=True)]
        frames = np.stack([part.view(np.uint8) for part in parts], axis=1).view(FRAME)[..., 0]
        yield Chunks(frames, places, starts == 0, rounds == 0)
        played[places] += CHUNK
        open_places += GROWTH

"""The calls that are being learned from. Each step takes the next chunk of a few of them, chosen at random.

A call's frames are much alike, and a network that meets them in quick succession learns that call instead of calls in
general. So the pool holds thousands, and each waits for many steps between its chunks.
"""

from collections.abc import Iterable, Iterator
from typing import Generic, NamedTuple, Protocol, Self, TypeVar

import numpy as np

from simulation.signals import Array, Random
from training.examples import CHUNK

# The pool starts with this many calls, or with those of this many steps if that is more. So training need not wait for
# the rest.
FIRST_CALLS, FIRST_STEPS = 256, 4
GROWTH = 0.5  # Calls added in each step, until it is full.


class _Frames(Protocol):
    def __len__(self) -> int: ...
    def __getitem__(self, span: slice, /) -> Self: ...


Frames = TypeVar("Frames", bound=_Frames)


class Chunks(NamedTuple, Generic[Frames]):
    parts: list[Frames]  # A chunk of each call.
    places: Array  # Each call's place in the pool, by which its LSTM memory is kept.
    begins: Array  # Whether the call begins with this chunk.
    is_new: Array  # Whether the call is played for the first time.


def chunks(examples: Iterable[Frames], size: int, calls: int, plays: int, rng: Random) -> Iterator[Chunks[Frames]]:
    """Take `calls` of `size` at a time. Each is played `plays` times and then replaced, until the examples run out."""
    waiting, played, lengths = iter(examples), np.zeros(size, int), np.zeros(size, int)
    held: dict[int, Frames] = {}
    open_places = float(max(FIRST_CALLS, FIRST_STEPS * calls))
    while True:
        places = rng.choice(min(int(open_places), size), calls, replace=False)
        for place in places[played[places] == plays * lengths[places]]:
            if (example := next(waiting, None)) is None:
                return
            held[place], played[place], lengths[place] = example, 0, len(example)
        rounds, starts = np.divmod(played[places], lengths[places])
        parts = [held[place][at : at + CHUNK] for place, at in zip(places.tolist(), starts.tolist(), strict=True)]
        yield Chunks(parts, places, starts == 0, rounds == 0)
        played[places] += CHUNK
        open_places += GROWTH

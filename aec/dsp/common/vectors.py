"""Everyday operations on whole spans. Unless one says otherwise, sizes are whole vectors."""

from aec.native import Samples, kernel
from aec.native.lanes import LANES, Lanes, load, splat, store, total

TINY = 1e-30  # Added to divisors. It is the power of a signal at -300 dB, and so changes no real result.


@kernel
def copy(source: Samples, target: Samples) -> None:
    """Copy all of `source`, of any size, to the start of `target`, which may overlap it from below."""
    last = source.size - LANES
    if last < 0:
        for i in range(source.size):
            target[i] = source[i]
        return
    end = load(source, last)
    for i in range(0, last, LANES):
        store(target, i, load(source, i))
    store(target, last, end)


@kernel
def fill(target: Samples, value: float) -> None:
    """Set every item of a span of any size."""
    for i in range(target.size):
        target[i] = value


@kernel
def scale(target: Samples, factor: float) -> None:
    for i in range(0, target.size, LANES):
        store(target, i, load(target, i) * factor)


@kernel
def multiply(a: Samples, b: Samples, product: Samples) -> None:
    for i in range(0, a.size, LANES):
        store(product, i, load(a, i) * load(b, i))


@kernel
def dot(a: Samples, b: Samples) -> float:
    """The inner product, over the size of `a`."""
    running = splat(0)
    for i in range(0, a.size, LANES):
        running += load(a, i) * load(b, i)
    return total(running) * 1.0


@kernel
def smooth(average: Samples, index: int, value: Lanes, weight: float) -> Lanes:
    """Move one vector of a running average toward `value`, and return it."""
    old = load(average, index)
    new = old + weight * (value - old)
    store(average, index, new)
    return new


@kernel
def energy(samples: Samples) -> float:
    """The sum of squares of a span of any size."""
    whole = samples.size - samples.size % LANES
    result = dot(samples[:whole], samples)
    for i in range(whole, samples.size):
        result += samples[i] * samples[i]
    return result


@kernel
def slide(values: Samples, by: int) -> None:
    """Add `by` to every value's index, in place. Zeros fill the places that are left."""
    for step in range(values.size):
        index = values.size - 1 - step if by > 0 else step
        values[index] = values[index - by] if 0 <= index - by < values.size else 0.0

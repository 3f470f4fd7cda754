"""Four independent sums at once. Hot loops keep that many going, since each addition takes four cycles to finish."""

from aec.native import Samples, inlined
from aec.native.lanes import Lanes, load, splat, totals

Four = tuple[Lanes, Lanes, Lanes, Lanes]


@inlined
def four_zeros() -> Four:
    return splat(0), splat(0), splat(0), splat(0)


@inlined
def load_four(samples: Samples, at: int, stride: int) -> Four:
    return load(samples, at), load(samples, at + stride), load(samples, at + 2 * stride), load(samples, at + 3 * stride)


@inlined
def add_scaled(sums: Four, factor: Lanes, x: Four) -> Four:
    return sums[0] + factor * x[0], sums[1] + factor * x[1], sums[2] + factor * x[2], sums[3] + factor * x[3]


@inlined
def put_totals(sums: Four, target: Samples) -> None:
    target[0], target[1], target[2], target[3] = totals(*sums)

"""Where in the late tail an echo is expected.

Each partition has a prior: the share of the echo that is expected there. It starts as a furnished
room's, and rises where more is found. Partitions past the last one with a prior are inactive, and cost nothing.
"""

from aec.dsp.common.vectors import TINY, fill
from aec.dsp.linear.late_tail import PRIOR_SHARE, LateTail, response
from aec.native import kernel
from aec.native.lanes import LANES, load, maximum, store

RELAXING_SHARE = 0.01  # At each block, a raised prior falls back by this share toward what was learned.
# A partition that has learned this many times the energy that was expected raises its prior.
UNEXPECTED_ENERGY_RATIO = 4.0
MOST_GROWTH_RATIO, MOST_PRIOR_SHARE = 2.0, 0.1  # The prior grows by at most this factor at a time, up to this share.
HALL_DECAY_SHARE = 0.25  # The priors after a raised one decay at this share of the usual rate, in decibels.
FAINTEST_SHARE = 3e-5  # A partition that expects less than this share of the echo is not used.


@kernel
def expect_change(tail: LateTail, energy: float) -> None:
    """Raise the misalignment P to what it would be for an unknown echo path of this energy."""
    for partition in range(tail.active):
        _raise_misalignment(tail, partition, energy * tail.prior[partition])


@kernel
def expect_unwritten(tail: LateTail, energy: float) -> None:
    """Do as `expect_change` does, for the partitions that `write_taps` had no taps for."""
    for partition in range(tail.active):
        if tail.spent[partition] == 0:
            _raise_misalignment(tail, partition, energy * tail.prior[partition])


@kernel
def expect_echo(tail: LateTail, partition: int, energy: float, path_energy: float) -> None:
    """Be ready for another echo of this energy, whose direct sound lies in this partition."""
    for later in range(max(partition, 0), tail.partitions):
        expected = energy / tail.channels
        if later > partition:
            expected *= PRIOR_SHARE * (1 - tail.decay) * tail.decay ** (later - partition - 1)
        if expected < FAINTEST_SHARE * max(path_energy, energy):
            break
        tail.prior[later], tail.active = max(tail.prior[later], expected / path_energy), max(tail.active, later + 1)
        _raise_misalignment(tail, later, expected)


@kernel
def expected_share(tail: LateTail) -> float:
    """The energy that the late taps are expected to hold, over that of the early ones."""
    share = TINY
    for partition in range(tail.active):
        share += tail.channels * tail.prior[partition]
    return share


@kernel
def revise_prior(tail: LateTail, partition: int, share: float, path_energy: float) -> None:
    """Fit a partition's prior to the `share` that it has learned.

    If that is more than expected, the room rings longer, so the partitions after it are raised too.
    """
    prior, surprise = tail.prior, share * path_energy / (UNEXPECTED_ENERGY_RATIO * tail.spent[partition] + TINY)
    if surprise <= 1:
        prior[partition] += RELAXING_SHARE * (max(share, tail.first_prior[partition]) - prior[partition])
        if partition == tail.active - 1 >= tail.always_active and prior[partition] < FAINTEST_SHARE * tail.decay:
            _deactivate_last(tail)
        return
    expected = min(prior[partition] * min(surprise, MOST_GROWTH_RATIO), MOST_PRIOR_SHARE)
    for later in range(partition, tail.partitions):
        if expected < FAINTEST_SHARE and later >= tail.active:
            break
        if expected > prior[later]:
            for channel in range(tail.channels):
                misalignment = tail.misalignment[(channel * tail.partitions + later) * tail.block :]
                for k in range(0, tail.block, LANES):
                    store(misalignment, k, load(misalignment, k) + (expected - prior[later]) * path_energy)
            prior[later], tail.active = expected, max(tail.active, later + 1)
        expected *= tail.decay**HALL_DECAY_SHARE


@kernel
def _deactivate_last(tail: LateTail) -> None:
    """Stop using the last active partition, and clear it."""
    tail.active -= 1
    tail.prior[tail.active] = tail.spent[tail.active] = 0
    for channel in range(tail.channels):
        part = channel * tail.partitions + tail.active
        fill(response(tail, part), 0.0)
        fill(tail.misalignment[part * tail.block :][: tail.block], 0.0)


@kernel
def _raise_misalignment(tail: LateTail, partition: int, energy: float) -> None:
    for channel in range(tail.channels):
        misalignment = tail.misalignment[(channel * tail.partitions + partition) * tail.block :]
        for k in range(0, tail.block, LANES):
            store(misalignment, k, maximum(load(misalignment, k), energy))

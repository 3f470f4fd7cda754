"""The late taps of the echo path, filtered and updated once a block in the frequency domain.

They hold little energy and change slowly, yet there are many of them. They reach back more than
a block, so their echo can be computed a block ahead and adds no latency. They lie in partitions
of `block` taps. `late_update` learns them, and `late_prior` says which partitions are in use.
"""

import numpy as np

from aec.dsp.common.fft import Fft, forward, inverse
from aec.dsp.common.ring import Ring, since
from aec.dsp.common.vectors import TINY, copy, dot, fill
from aec.native import Samples, State, inlined, kernel
from aec.native.lanes import LANES, load, store

PRIOR_T60_S = 0.45  # The reverberation that the first steps expect: a furnished room.
PRIOR_SHARE = 0.3  # The share of the echo's energy that the first steps expect after the direct sound.


class LateTail(State):
    block: int
    partitions: int
    always_active: int  # The number of partitions that are always in use.
    active: int  # The number of partitions that are in use now.
    channels: int
    skipped: int  # Blocks of early taps, which are the multiband filter's.
    slots: int
    fft: Fft
    spectra: Samples  # The reference's, [channel, slot], as a ring of blocks.
    responses: Samples  # [channel, partition]
    misalignment: Samples
    prior: Samples  # [partition]: its expected share of the echo's energy, in each channel.
    first_prior: Samples
    energies: Samples  # [partition]
    spent: Samples  # [partition]: by how much learning has lowered P, which is the energy that it should have found.
    decay: float  # The factor by which the expected energy falls from one partition to the next.
    error_power: Samples
    scratch: Samples
    echo: Samples  # The estimate for the block under way.
    wander: float  # The growth of P a block, relative to each bin's own energy.
    turn: int
    wrong_share: float  # The share of the late estimate that the microphone surely lacks.
    evidence: Samples
    information: Samples
    predicted: Samples

    def __init__(self, rate: int, block: int, skipped: int, usual: int, partitions: int, channels: int) -> None:
        self.always_active = self.active = usual
        self.block, self.skipped, self.partitions, self.channels = block, skipped, partitions, channels
        self.slots = skipped + partitions
        self.fft = Fft(2 * block)
        self.spectra = np.zeros(channels * self.slots * 2 * block * (partitions > 0), np.float32)
        self.responses = np.zeros(channels * partitions * 2 * block, np.float32)
        self.misalignment = np.zeros(channels * partitions * block, np.float32)
        self.decay = 10 ** (-6 * block / rate / PRIOR_T60_S)
        shares = (1 - self.decay) * self.decay ** np.arange(skipped, self.slots) * (np.arange(partitions) < usual)
        self.prior = self.first_prior = (shares * PRIOR_SHARE / channels).astype(np.float32)
        self.spent = self.energies = np.zeros(partitions, np.float32)
        self.error_power = self.evidence = self.information = np.zeros(block, np.float32)
        self.scratch = self.predicted = np.zeros(2 * block, np.float32)
        self.echo = np.zeros(block + LANES, np.float32)

    def path(self) -> Samples:
        """The taps, (channels, partitions * block), earliest first."""
        parts = self.responses.reshape(self.channels, self.partitions, 2, self.block)
        taps = np.fft.irfft(parts[:, :, 0] + 1j * parts[:, :, 1], 2 * self.block)[..., : self.block]
        return taps.reshape(self.channels, self.partitions * self.block).astype(np.float32)


@kernel
def forget(tail: LateTail) -> None:
    """Drop the taps, and all that they taught of the room."""
    fill(tail.responses, 0.0)
    fill(tail.misalignment, 0.0)
    fill(tail.echo, 0.0)
    fill(tail.spent, 0.0)
    fill(tail.energies, 0.0)
    copy(tail.first_prior, tail.prior)
    tail.active, tail.wrong_share = tail.always_active, 0.0


@kernel
def mean_lag(tail: LateTail, early_energy: float) -> float:
    """By how many blocks the echo's energy follows the aligned reference, counting the early taps' as none."""
    moment, energy = 0.0, early_energy + TINY
    for partition in range(tail.active):
        moment += (tail.skipped + partition) * tail.energies[partition]
        energy += tail.energies[partition]
    return moment / energy


@kernel
def read_taps(tail: LateTail, channel: int, taps: Samples) -> None:
    """Write the taps of the active partitions to `taps`, as far as it reaches."""
    for partition in range(tail.active):
        inverse(tail.fft, response(tail, channel * tail.partitions + partition), 0.0, tail.scratch)
        start = min(partition * tail.block, taps.size)
        copy(tail.scratch[: min(tail.block, taps.size - start)], taps[start:])


@kernel
def write_taps(tail: LateTail, channel: int, taps: Samples, first: int, gain: float, path_energy: float) -> None:
    """Take `gain` times `taps`, from the index `first` on, which may lie outside them."""
    for partition in range(tail.partitions):
        start, part = first + partition * tail.block, channel * tail.partitions + partition
        fill(tail.scratch, 0.0)
        for i in range(max(-start, 0), min(tail.block, taps.size - start)):
            tail.scratch[i] = gain * taps[start + i]
        share = dot(tail.scratch, tail.scratch) / path_energy
        if share > 0:
            forward(tail.fft, tail.scratch, response(tail, part))
            tail.spent[partition] += share * path_energy / tail.channels
            tail.prior[partition], tail.active = max(tail.prior[partition], share), max(tail.active, partition + 1)


@kernel
def store_spectrum(tail: LateTail, ref: Ring, end: int) -> None:
    """Keep the spectrum of the two blocks of reference before `end`."""
    for channel in range(tail.channels):
        forward(tail.fft, since(ref, channel, end - 2 * tail.block), _spectrum(tail, channel, end // tail.block))


@kernel
def predict(tail: LateTail, start: int) -> None:
    """Estimate the late echo of the block that begins at `start`."""
    bins, sums = tail.block, tail.scratch
    fill(sums, 0.0)
    for number in range(tail.channels * tail.active):
        part = part_at(tail, number)
        x, w = filtered_spectrum(tail, part, start + bins), response(tail, part)
        for k in range(0, bins, LANES):
            xr, xi, wr, wi = load(x, k), load(x, bins + k), load(w, k), load(w, bins + k)
            store(sums, k, load(sums, k) + xr * wr - xi * wi)
            store(sums, bins + k, load(sums, bins + k) + xr * wi + xi * wr)
    inverse(tail.fft, sums, 0.0, sums)
    copy(sums[bins:], tail.echo)


@inlined
def part_at(tail: LateTail, number: int) -> int:
    """The index of a partition, from its `number` among the active ones of all channels."""
    return number if number < tail.active else number - tail.active + tail.partitions


@inlined
def response(tail: LateTail, part: int) -> Samples:
    return tail.responses[2 * tail.block * part :][: 2 * tail.block]


@inlined
def filtered_spectrum(tail: LateTail, part: int, end: int) -> Samples:
    """The spectrum that a partition filters to give the block before `end`."""
    return _spectrum(tail, part // tail.partitions, end // tail.block - tail.skipped - part % tail.partitions)


@kernel
def _spectrum(tail: LateTail, channel: int, block_number: int) -> Samples:
    return tail.spectra[(channel * tail.slots + block_number % tail.slots) * 2 * tail.block :]

"""The late taps of the echo path, filtered and updated once a block in the frequency domain.

They hold little energy and change slowly, yet there are many of them. They reach back more than
a block, so their echo can be computed a block ahead and adds no latency. The update is step
control again, with a misalignment P for each bin of each partition of `block` taps.

Each partition has a prior: the share of the echo that is expected there. It starts as a furnished
room's, and rises where more is found. Partitions past the last one with a prior sleep, at no cost.
"""

import math

import numpy as np

from aec.dsp.common.fft import Fft, cross, forward, inverse, power
from aec.dsp.common.ring import Ring, since
from aec.dsp.common.vectors import TINY, copy, dot, fill, smooth
from aec.native import Samples, State, inlined, kernel
from aec.native.lanes import LANES, load, maximum, splat, store, total

PRIOR_T60_S = 0.45  # The reverberation that the first steps expect: a furnished room.
PRIOR_SHARE = 0.3  # And the share of the echo's energy that they expect after the direct sound.
ERROR_SMOOTHING = 0.5  # The newest block's weight in the observed error power.
ERROR_WEIGHT = 2.0  # The error's window is half as long as the reference's.
LEARNING_RATE = 0.22  # Half for that same reason, and half again since neighbouring partitions see alike.
CONSTRAINTS_A_BLOCK = 4  # Partitions cut back to `block` taps at each block, in turn.
PRIOR_RELAXING = 0.01  # A block: how fast a raised prior falls back to what was learned.
SURPRISE = 4.0  # A partition that holds so many times the energy that it should have found raises the prior:
MOST_GROWTH, MOST_PRIOR = 2.0, 0.1  # by at most this factor at a time, up to this share,
HALL_DECAY = 0.25  # and for those after it, with this part of the usual decay in decibels.
FAINTEST = 3e-5  # A share of the echo under this wakes no partition.

LOSS_SMOOTHING = 0.05  # The newest block's weight in the evidence that taps are wrong.
LOSS_FLOOR = 0.3  # Of the estimate's power, added to the error's, so that no one bin outvotes the rest.
LOSS_SIGMAS, BAND_LOSS_SIGMAS = 5.0, 2.0  # How far past chance it must be: over all bins, or over one vector.
LEAST_LOSS = 0.05
LOSS_UNCERTAINTY = 2.0  # A path that keeps 1 - c of the old one differs from it by 2c of its energy.
FADE = 0.1  # The part of the loss that is taken from the taps at each block.


class LateTail(State):
    block: int
    partitions: int
    usual: int  # So many are always awake,
    awake: int  # and so many now.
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
    decay: float  # Of that, from one partition to the next.
    error_power: Samples
    scratch: Samples
    echo: Samples  # The estimate for the block under way.
    wander: float  # The growth of P a block, relative to each bin's own energy.
    turn: int
    wrong_share: float  # Of the late estimate, what the microphone surely lacks.
    evidence: Samples
    information: Samples
    predicted: Samples

    def __init__(self, rate: int, block: int, skipped: int, usual: int, partitions: int, channels: int) -> None:
        self.usual = self.awake = usual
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
    tail.awake, tail.wrong_share = tail.usual, 0.0


@kernel
def expect_change(tail: LateTail, energy: float) -> None:
    """Raise P to what it would be for an unknown echo path of this energy."""
    for partition in range(tail.awake):
        _raise_misalignment(tail, partition, energy * tail.prior[partition])


@kernel
def expect_unwritten(tail: LateTail, energy: float) -> None:
    """The same, for the partitions that `write_taps` had no taps for."""
    for partition in range(tail.awake):
        if tail.spent[partition] == 0:
            _raise_misalignment(tail, partition, energy * tail.prior[partition])


@kernel
def expect_echo(tail: LateTail, partition: int, energy: float, path_energy: float) -> None:
    """Be ready for another echo of this energy, whose direct sound lies in this partition."""
    for later in range(max(partition, 0), tail.partitions):
        expected = energy / tail.channels
        if later > partition:
            expected *= PRIOR_SHARE * (1 - tail.decay) * tail.decay ** (later - partition - 1)
        if expected < FAINTEST * max(path_energy, energy):
            break
        tail.prior[later], tail.awake = max(tail.prior[later], expected / path_energy), max(tail.awake, later + 1)
        _raise_misalignment(tail, later, expected)


@kernel
def expected_share(tail: LateTail) -> float:
    """The energy that the late taps are expected to hold, over that of the early ones."""
    share = TINY
    for partition in range(tail.awake):
        share += tail.channels * tail.prior[partition]
    return share


@kernel
def mean_lag(tail: LateTail, early_energy: float) -> float:
    """By how many blocks the echo's energy follows the aligned reference, counting the early taps' as none."""
    moment, energy = 0.0, early_energy + TINY
    for partition in range(tail.awake):
        moment += (tail.skipped + partition) * tail.energies[partition]
        energy += tail.energies[partition]
    return moment / energy


@kernel
def read_taps(tail: LateTail, channel: int, taps: Samples) -> None:
    """Write those of the partitions that are awake to `taps`, as far as it reaches."""
    for partition in range(tail.awake):
        inverse(tail.fft, _response(tail, channel * tail.partitions + partition), 0.0, tail.scratch)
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
            forward(tail.fft, tail.scratch, _response(tail, part))
            tail.spent[partition] += share * path_energy / tail.channels
            tail.prior[partition], tail.awake = max(tail.prior[partition], share), max(tail.awake, partition + 1)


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
    for number in range(tail.channels * tail.awake):
        part = _part(tail, number)
        x, w = _input(tail, part, start + bins), _response(tail, part)
        for k in range(0, bins, LANES):
            xr, xi, wr, wi = load(x, k), load(x, bins + k), load(w, k), load(w, bins + k)
            store(sums, k, load(sums, k) + xr * wr - xi * wi)
            store(sums, bins + k, load(sums, bins + k) + xr * wi + xi * wr)
    inverse(tail.fft, sums, 0.0, sums)
    copy(sums[bins:], tail.echo)


@kernel
def adapt(tail: LateTail, error: Ring, end: int, path_energy: float) -> None:
    """Learn from the error of the block that ends at `end`."""
    bins, scaled, expected, parts = tail.block, tail.scratch, tail.echo, tail.channels * tail.awake
    fill(scaled[:bins], 0.0)
    copy(since(error, 0, end - bins)[:bins], scaled[bins:])
    forward(tail.fft, scaled, scaled)
    fill(tail.predicted[:bins], 0.0)
    copy(tail.echo[:bins], tail.predicted[bins:])
    forward(tail.fft, tail.predicted, tail.predicted)
    for k in range(0, bins, LANES):
        store(expected, k, ERROR_WEIGHT * smooth(tail.error_power, k, power(scaled, bins, k), ERROR_SMOOTHING) + TINY)
    _measure_loss(tail, scaled)
    for number in range(parts):
        part = _part(tail, number)
        x, misalignment = _input(tail, part, end), tail.misalignment[bins * part :]
        for k in range(0, bins, LANES):
            store(expected, k, load(expected, k) + load(misalignment, k) * power(x, bins, k))
    for k in range(0, bins, LANES):
        store(expected, k, splat(1) / load(expected, k))
    for number in range(parts):
        part = _part(tail, number)
        _step(tail, part, _input(tail, part, end), scaled, expected)
    for _ in range(min(CONSTRAINTS_A_BLOCK * -(-tail.awake // 16), tail.awake)):
        tail.turn, energy = (tail.turn + 1) % tail.awake, 0.0
        for channel in range(tail.channels):
            energy += _constrain(tail, _response(tail, channel * tail.partitions + tail.turn))
        tail.energies[tail.turn] = energy
        _revise_prior(tail, tail.turn, energy / tail.channels / path_energy, path_energy)


@kernel
def _revise_prior(tail: LateTail, partition: int, share: float, path_energy: float) -> None:
    """A partition that has learned more than was expected says that the room rings longer, in those after it too."""
    prior, surprise = tail.prior, share * path_energy / (SURPRISE * tail.spent[partition] + TINY)
    if surprise <= 1:
        prior[partition] += PRIOR_RELAXING * (max(share, tail.first_prior[partition]) - prior[partition])
        if partition == tail.awake - 1 >= tail.usual and prior[partition] < FAINTEST * tail.decay:
            _sleep(tail)
        return
    expected = min(prior[partition] * min(surprise, MOST_GROWTH), MOST_PRIOR)
    for later in range(partition, tail.partitions):
        if expected < FAINTEST and later >= tail.awake:
            break
        if expected > prior[later]:
            for channel in range(tail.channels):
                misalignment = tail.misalignment[(channel * tail.partitions + later) * tail.block :]
                for k in range(0, tail.block, LANES):
                    store(misalignment, k, load(misalignment, k) + (expected - prior[later]) * path_energy)
            prior[later], tail.awake = expected, max(tail.awake, later + 1)
        expected *= tail.decay**HALL_DECAY


@kernel
def _sleep(tail: LateTail) -> None:
    """Put the last partition that is awake to sleep."""
    tail.awake -= 1
    tail.prior[tail.awake] = tail.spent[tail.awake] = 0
    for channel in range(tail.channels):
        part = channel * tail.partitions + tail.awake
        fill(_response(tail, part), 0.0)
        fill(tail.misalignment[part * tail.block :][: tail.block], 0.0)


@kernel
def _raise_misalignment(tail: LateTail, partition: int, energy: float) -> None:
    for channel in range(tail.channels):
        misalignment = tail.misalignment[(channel * tail.partitions + partition) * tail.block :]
        for k in range(0, tail.block, LANES):
            store(misalignment, k, maximum(load(misalignment, k), energy))


@kernel
def _measure_loss(tail: LateTail, error: Samples) -> None:
    """An error that mirrors the late estimate shows taps that are wrong, or no longer right."""
    bins = tail.block
    for k in range(0, bins, LANES):
        signal = power(tail.predicted, bins, k)
        weight = 1 / (load(tail.error_power, k) + LOSS_FLOOR * signal + TINY)
        mirrored = 0 - cross(error, tail.predicted, bins, k)[0]
        store(tail.evidence, k, (1 - LOSS_SMOOTHING) * load(tail.evidence, k) + weight * mirrored)
        store(tail.information, k, (1 - LOSS_SMOOTHING) * load(tail.information, k) + weight * signal)


@kernel
def fade_wrong_taps(tail: LateTail) -> float:
    """Fade the taps that are shown to be wrong, be ready to learn them anew, and return the energy lost."""
    bins, lost_energy = tail.block, 0.0
    evidence = information = splat(0)
    for k in range(0, bins, LANES):
        evidence, information = evidence + load(tail.evidence, k), information + load(tail.information, k)
    everywhere = tail.wrong_share = _certain_share(total(evidence), total(information), LOSS_SIGMAS)
    for k in range(0, bins, LANES):
        here = _certain_share(total(load(tail.evidence, k)), total(load(tail.information, k)), BAND_LOSS_SIGMAS)
        lost = max(here, everywhere)
        if lost <= 0:
            continue
        for number in range(tail.channels * tail.awake):
            part = _part(tail, number)
            w, misalignment = _response(tail, part), tail.misalignment[bins * part :]
            energy = total(power(w, bins, k)) / LANES
            store(misalignment, k, maximum(load(misalignment, k), LOSS_UNCERTAINTY * lost * energy))
            store(w, k, load(w, k) * (1 - FADE * here))
            store(w, bins + k, load(w, bins + k) * (1 - FADE * here))
            lost_energy += lost * energy * LANES / bins
    return lost_energy


@kernel
def _certain_share(evidence: float, information: float, sigmas: float) -> float:
    certain = (evidence - sigmas * math.sqrt(information)) / (information + TINY) - LEAST_LOSS
    return min(max(certain, 0.0), 1.0)


@kernel
def _step(tail: LateTail, part: int, x: Samples, error: Samples, normalizer: Samples) -> None:
    bins, wander, spent = tail.block, tail.wander, splat(0)
    w, misalignment = tail.responses[2 * bins * part :], tail.misalignment[bins * part :]
    for k in range(0, bins, LANES):
        p, energy = load(misalignment, k), power(w, bins, k)
        gain = p * load(normalizer, k)
        real, imag = cross(error, x, bins, k)
        store(w, k, load(w, k) + gain * real)
        store(w, bins + k, load(w, bins + k) + gain * imag)
        learned = LEARNING_RATE * p * gain * power(x, bins, k)
        store(misalignment, k, p - learned + wander * maximum(energy - p, 0))
        spent += learned
    tail.spent[part % tail.partitions] += total(spent) / (bins * tail.channels)


@kernel
def _constrain(tail: LateTail, response: Samples) -> float:
    """Drop the half of a partition's taps that would wrap around the block, and return the energy of the rest."""
    inverse(tail.fft, response, 0.0, tail.scratch)
    fill(tail.scratch[tail.block :], 0.0)
    forward(tail.fft, tail.scratch, response)
    return dot(tail.scratch[: tail.block], tail.scratch)


@inlined
def _part(tail: LateTail, number: int) -> int:
    """Where the partition lies that has this number among those awake, counted over all channels."""
    return number if number < tail.awake else number - tail.awake + tail.partitions


@inlined
def _response(tail: LateTail, part: int) -> Samples:
    return tail.responses[2 * tail.block * part :][: 2 * tail.block]


@inlined
def _input(tail: LateTail, part: int, end: int) -> Samples:
    """The spectrum that a partition filters to give the block before `end`."""
    return _spectrum(tail, part // tail.partitions, end // tail.block - tail.skipped - part % tail.partitions)


@kernel
def _spectrum(tail: LateTail, channel: int, block_number: int) -> Samples:
    return tail.spectra[(channel * tail.slots + block_number % tail.slots) * 2 * tail.block :]

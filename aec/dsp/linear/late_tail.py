"""The late taps of the echo path, filtered and updated once a block in the frequency domain.

They hold little energy and change slowly, yet there are many of them. They reach back more than
a block, so their echo can be computed a block ahead and adds no latency. The update is step
control again, with a misalignment P for each bin of each partition of `block` taps.
"""

import math

import numpy as np

from aec.dsp.common.fft import Fft, cross, forward, inverse, power
from aec.dsp.common.ring import Ring, since
from aec.dsp.common.vectors import TINY, copy, fill, smooth
from aec.native import Samples, State, inlined, kernel
from aec.native.lanes import LANES, load, maximum, splat, store, total

PRIOR_T60_S = 0.45  # The reverberation that the first steps expect: a furnished room.
PRIOR_SHARE = 0.3  # And the share of the echo's energy that they expect after the direct sound.
ERROR_SMOOTHING = 0.5  # The newest block's weight in the observed error power.
ERROR_WEIGHT = 2.0  # The error's window is half as long as the reference's.
LEARNING_RATE = 0.22  # Half for that same reason, and half again since neighbouring partitions see alike.
CONSTRAINTS_A_BLOCK = 4  # Partitions cut back to `block` taps at each block, in turn.

LOSS_SMOOTHING = 0.05  # The newest block's weight in the evidence that taps are wrong.
LOSS_FLOOR = 0.3  # Of the estimate's power, added to the error's, so that no one bin outvotes the rest.
LOSS_SIGMAS, BAND_LOSS_SIGMAS = 5.0, 2.0  # How far past chance it must be: over all bins, or over one vector.
LEAST_LOSS = 0.05
LOSS_UNCERTAINTY = 2.0  # A path that keeps 1 - c of the old one differs from it by 2c of its energy.
FADE = 0.1  # The part of the loss that is taken from the taps at each block.


class LateTail(State):
    block: int
    partitions: int
    channels: int
    skipped: int  # Blocks of early taps, which are the multiband filter's.
    slots: int
    fft: Fft
    spectra: Samples  # The reference's, [channel, slot], as a ring of blocks.
    responses: Samples  # [channel, partition]
    misalignment: Samples
    prior: Samples  # Each partition's expected share of the echo's energy.
    error_power: Samples
    scratch: Samples
    echo: Samples  # The estimate for the block under way.
    wander: float  # The growth of P a block, relative to each bin's own energy.
    turn: int
    evidence: Samples
    information: Samples
    predicted: Samples

    def __init__(self, rate: int, block: int, skipped: int, partitions: int, channels: int) -> None:
        self.block, self.skipped, self.partitions, self.channels = block, skipped, partitions, channels
        self.slots = skipped + partitions
        self.fft = Fft(2 * block)
        self.spectra = np.zeros(channels * self.slots * 2 * block * (partitions > 0), np.float32)
        self.responses = np.zeros(channels * partitions * 2 * block, np.float32)
        self.misalignment = np.zeros(channels * partitions * block, np.float32)
        remaining = 10 ** (-6 * block / rate / PRIOR_T60_S * np.arange(skipped, self.slots + 1))
        self.prior = np.tile(-np.diff(remaining) * PRIOR_SHARE / channels, channels).astype(np.float32)
        self.error_power = self.evidence = self.information = np.zeros(block, np.float32)
        self.scratch = self.predicted = np.zeros(2 * block, np.float32)
        self.echo = np.zeros(block + LANES, np.float32)

    def path(self) -> Samples:
        """The taps, (channels, partitions * block), earliest first."""
        parts = self.responses.reshape(self.channels, self.partitions, 2, self.block)
        taps = np.fft.irfft(parts[:, :, 0] + 1j * parts[:, :, 1], 2 * self.block)[..., : self.block]
        return taps.reshape(self.channels, self.partitions * self.block).astype(np.float32)


@kernel
def expect_change(tail: LateTail, energy: float) -> None:
    """Raise P to what it would be for an unknown echo path of this energy."""
    for part in range(tail.prior.size):
        for k in range(part * tail.block, (part + 1) * tail.block, LANES):
            store(tail.misalignment, k, maximum(load(tail.misalignment, k), energy * tail.prior[part]))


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
    for part in range(tail.prior.size):
        x, w = _input(tail, part, start + bins), tail.responses[2 * bins * part :]
        for k in range(0, bins, LANES):
            xr, xi, wr, wi = load(x, k), load(x, bins + k), load(w, k), load(w, bins + k)
            store(sums, k, load(sums, k) + xr * wr - xi * wi)
            store(sums, bins + k, load(sums, bins + k) + xr * wi + xi * wr)
    inverse(tail.fft, sums, 0.0, sums)
    copy(sums[bins:], tail.echo)


@kernel
def adapt(tail: LateTail, error: Ring, end: int) -> None:
    """Learn from the error of the block that ends at `end`."""
    bins, scaled, expected = tail.block, tail.scratch, tail.echo
    fill(scaled[:bins], 0.0)
    copy(since(error, 0, end - bins)[:bins], scaled[bins:])
    forward(tail.fft, scaled, scaled)
    fill(tail.predicted[:bins], 0.0)
    copy(tail.echo[:bins], tail.predicted[bins:])
    forward(tail.fft, tail.predicted, tail.predicted)
    for k in range(0, bins, LANES):
        store(expected, k, ERROR_WEIGHT * smooth(tail.error_power, k, power(scaled, bins, k), ERROR_SMOOTHING) + TINY)
    _measure_loss(tail, scaled)
    for part in range(tail.prior.size):
        x, misalignment = _input(tail, part, end), tail.misalignment[bins * part :]
        for k in range(0, bins, LANES):
            store(expected, k, load(expected, k) + load(misalignment, k) * power(x, bins, k))
    for k in range(0, bins, LANES):
        store(expected, k, splat(1) / load(expected, k))
    for part in range(tail.prior.size):
        _step(tail, part, _input(tail, part, end), scaled, expected)
    for _ in range(min(CONSTRAINTS_A_BLOCK * tail.channels, tail.prior.size)):
        tail.turn = (tail.turn + 1) % tail.prior.size
        _constrain(tail, tail.responses[2 * bins * tail.turn :])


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
    everywhere = _certain_share(total(evidence), total(information), LOSS_SIGMAS)
    for k in range(0, bins, LANES):
        here = _certain_share(total(load(tail.evidence, k)), total(load(tail.information, k)), BAND_LOSS_SIGMAS)
        lost = max(here, everywhere)
        if lost <= 0:
            continue
        for part in range(tail.prior.size):
            w, misalignment = tail.responses[2 * bins * part :], tail.misalignment[bins * part :]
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
    bins, wander = tail.block, tail.wander
    w, misalignment = tail.responses[2 * bins * part :], tail.misalignment[bins * part :]
    for k in range(0, bins, LANES):
        p, energy = load(misalignment, k), power(w, bins, k)
        gain = p * load(normalizer, k)
        real, imag = cross(error, x, bins, k)
        store(w, k, load(w, k) + gain * real)
        store(w, bins + k, load(w, bins + k) + gain * imag)
        store(misalignment, k, p * (1 - LEARNING_RATE * gain * power(x, bins, k)) + wander * maximum(energy - p, 0))


@kernel
def _constrain(tail: LateTail, response: Samples) -> None:
    """Drop the half of a partition's taps that would wrap around the block."""
    inverse(tail.fft, response, 0.0, tail.scratch)
    fill(tail.scratch[tail.block :], 0.0)
    forward(tail.fft, tail.scratch, response)


@inlined
def _input(tail: LateTail, part: int, end: int) -> Samples:
    """The spectrum that a partition filters to give the block before `end`."""
    return _spectrum(tail, part // tail.partitions, end // tail.block - tail.skipped - part % tail.partitions)


@kernel
def _spectrum(tail: LateTail, channel: int, block_number: int) -> Samples:
    return tail.spectra[(channel * tail.slots + block_number % tail.slots) * 2 * tail.block :]

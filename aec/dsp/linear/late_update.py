"""Learns the late taps, and fades those that are shown to be wrong.

Steps are chosen as in `step_control`, with a misalignment P for each bin of each partition.
"""

import math

from aec.dsp.common.fft import cross, forward, inverse, power
from aec.dsp.common.ring import Ring, since
from aec.dsp.common.vectors import TINY, copy, dot, fill, smooth
from aec.dsp.linear.late_prior import revise_prior
from aec.dsp.linear.late_tail import LateTail, filtered_spectrum, part_at, response
from aec.native import Samples, kernel
from aec.native.lanes import LANES, load, maximum, splat, store, total

ERROR_SMOOTHING = 0.5  # The newest block's weight in the observed error power.
ERROR_WEIGHT = 2.0  # The error's window is half as long as the reference's.
LEARNING_RATE = 0.22  # About a quarter: a half for that same reason, and a half since neighbouring partitions overlap.
CONSTRAINTS_A_BLOCK = 4  # At each block, this many partitions in turn are cut back to `block` taps.

LOSS_SMOOTHING = 0.05  # The newest block's weight in the evidence that taps are wrong.
# This share of the estimate's power is added to the error's, so that no one bin outweighs the rest.
LOSS_FLOOR_SHARE = 0.3
# The evidence must be this far past chance: over all bins, or over one vector.
LOSS_SIGMAS, BAND_LOSS_SIGMAS = 5.0, 2.0
LEAST_LOSS_SHARE = 0.05
LOSS_UNCERTAINTY_RATIO = 2.0  # A path that keeps 1 - c of the old one differs from it by 2c of its energy.
FADE_SHARE = 0.1  # The part of the loss that is taken from the taps at each block.


@kernel
def adapt(tail: LateTail, error: Ring, end: int, path_energy: float, caution: float) -> None:
    """Learn from the error of the block that ends at `end`. Its power counts `caution` times."""
    bins, scaled, expected, parts = tail.block, tail.scratch, tail.echo, tail.channels * tail.active
    fill(scaled[:bins], 0.0)
    copy(since(error, 0, end - bins)[:bins], scaled[bins:])
    forward(tail.fft, scaled, scaled)
    fill(tail.predicted[:bins], 0.0)
    copy(tail.echo[:bins], tail.predicted[bins:])
    forward(tail.fft, tail.predicted, tail.predicted)
    for k in range(0, bins, LANES):
        observed = smooth(tail.error_power, k, power(scaled, bins, k), ERROR_SMOOTHING)
        store(expected, k, caution * ERROR_WEIGHT * observed + TINY)
    _measure_loss(tail, scaled)
    for number in range(parts):
        part = part_at(tail, number)
        x, misalignment = filtered_spectrum(tail, part, end), tail.misalignment[bins * part :]
        for k in range(0, bins, LANES):
            store(expected, k, load(expected, k) + load(misalignment, k) * power(x, bins, k))
    for k in range(0, bins, LANES):
        store(expected, k, splat(1) / load(expected, k))
    for number in range(parts):
        part = part_at(tail, number)
        _step(tail, part, filtered_spectrum(tail, part, end), scaled, expected)
    for _ in range(min(CONSTRAINTS_A_BLOCK * -(-tail.active // 16), tail.active)):
        tail.turn, energy = (tail.turn + 1) % tail.active, 0.0
        for channel in range(tail.channels):
            energy += _constrain(tail, response(tail, channel * tail.partitions + tail.turn))
        tail.energies[tail.turn] = energy
        revise_prior(tail, tail.turn, energy / tail.channels / path_energy, path_energy)


@kernel
def _measure_loss(tail: LateTail, error: Samples) -> None:
    """Gather evidence that taps are wrong: an error that is the late estimate, inverted."""
    bins = tail.block
    for k in range(0, bins, LANES):
        signal = power(tail.predicted, bins, k)
        weight = 1 / (load(tail.error_power, k) + LOSS_FLOOR_SHARE * signal + TINY)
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
        for number in range(tail.channels * tail.active):
            part = part_at(tail, number)
            w, misalignment = response(tail, part), tail.misalignment[bins * part :]
            energy = total(power(w, bins, k)) / LANES
            store(misalignment, k, maximum(load(misalignment, k), LOSS_UNCERTAINTY_RATIO * lost * energy))
            store(w, k, load(w, k) * (1 - FADE_SHARE * here))
            store(w, bins + k, load(w, bins + k) * (1 - FADE_SHARE * here))
            lost_energy += lost * energy * LANES / bins
    return lost_energy


@kernel
def _certain_share(evidence: float, information: float, sigmas: float) -> float:
    certain = (evidence - sigmas * math.sqrt(information)) / (information + TINY) - LEAST_LOSS_SHARE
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
def _constrain(tail: LateTail, w: Samples) -> float:
    """Drop the half of a partition's taps that would wrap around the block, and return the energy of the rest."""
    inverse(tail.fft, w, 0.0, tail.scratch)
    fill(tail.scratch[tail.block :], 0.0)
    forward(tail.fft, tail.scratch, w)
    return dot(tail.scratch[: tail.block], tail.scratch)

"""Takes the user's voice out of a reference that holds it, so that the far end is left.

A recorder's mix holds an exact copy of the microphone, which is subtracted. A meeting app's mix holds the voice
without the echo, and a compressor moves a copy's level, so there the amount is fitted for each frame. What a codec or
a room leaves of the voice cannot be subtracted: frames that hold nothing else are silenced.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from aec.common.audio import MAX_REF_CHANNELS
from aec.media.downmix import downmixed
from aec.media.spectra import Spectra, Synthesizer, analysed, frame_size, power_of
from aec.media.streams import BLOCK_FRAMES, Block, Source, StreamReader, resampled
from aec.offline.align.aligned_reference import AlignedReference, placed_ahead
from aec.offline.align.alignment import Alignment
from aec.offline.align.returning_voice import Pieces
from aec.offline.align.similarity import PIECE_S

FRAME_S = 0.032
MOST_FRAMES = 400  # The mix is measured on this many frames of the voice alone, and on as many from all along.
NEIGHBOUR_BINS = 8  # A bin shares its gain with this many on either side.
ROUNDS = 6  # Each round lowers the weight of the bins that the last one left unexplained, which hold the far end.
LEAST_RESIDUAL_SHARE = 1e-5  # No bin counts as explained to less than this share of its power.
HELD_SHARE = 0.85  # A mix holds the whole microphone if this share of its frames has an amount of 1.
# An amount counts as 1 within AMOUNT_SLACK, plus AMOUNT_NOISE times the far end's size over the copy's.
AMOUNT_SLACK, AMOUNT_NOISE = 0.1, 0.2
# Frames in which the copy has under this share of the reference's power do not count for that.
AUDIBLE_COPY_SHARE = 0.1
MOST_AMOUNT = 2.0
CHANCE_FIT_SHARE = 0.03  # A frame's amount explains this share of its power by chance.
POWER_DECAY_SHARE = 0.7  # A power keeps this share from frame to frame. That is slower than a living room's decay.
# A frame is silenced if subtracting leaves no more of it than of the voice alone. The limit is a margin over the most
# that the voice leaves. It is also capped at a margin over the least, since pieces that seem to be the voice alone may
# hold the far end. What a whole copy leaves varies less, so its margin is smaller.
MOST_PERCENTILE, MOST_MARGIN = 90, 2.0
LEAST_PERCENTILE, LEAST_MARGIN, WHOLE_LEAST_MARGIN = 10, 100.0, 10.0
FAR_END_MARGIN = 10.0  # The far end's frames usually keep at least this many times as much as a silenced one.
TINY = 1e-30


class Mix(NamedTuple):
    gains: Spectra  # (bins, the reference's channels, the microphone's)
    power_gains: Block  # For each bin. They include what a room adds.
    is_whole: bool  # The copy is the microphone as it is, echo and all.
    most_left: float  # A frame that keeps less than this share of the voice's power is silenced.


class UnmixedReference:
    """A `Source`: the reference without the user's voice. `alone` has the reference's pieces that hold only that."""

    layout: tuple[str, ...] = ()

    def __init__(self, mic: Source, ref: Source, voice: Alignment, alone: Pieces, advance: Callable[[], None]) -> None:
        self.rate, self.frames, self.channels = ref.rate, ref.frames, min(ref.channels, MAX_REF_CHANNELS)
        self._mic, self._ref, self._size = mic, ref, frame_size(FRAME_S, ref.rate)
        self._placement = placed_ahead(voice.reversed(), 0.0, 0.0)
        self._mix = _measured(*self._samples(alone, advance))

    def blocks(self) -> Iterator[Block]:
        reader = StreamReader(self._unmixed(), self.channels)
        for start in range(0, self.frames, BLOCK_FRAMES):
            yield reader.read(start, min(BLOCK_FRAMES, self.frames - start))

    def _spectra(self) -> Iterator[tuple[Spectra, Spectra]]:
        """The spectra of the reference, and of the microphone lined up with its copy."""
        mic, channels = self._mic, self.channels
        ref = StreamReader(downmixed(self._ref, channels), channels)
        heard = AlignedReference(
            lambda: resampled(mic.blocks(), mic.rate, self.rate), mic.channels, self.rate, self._placement
        )
        starts = range(0, self.frames, BLOCK_FRAMES)
        both = (np.hstack([ref.read(start, BLOCK_FRAMES), heard.read(start, BLOCK_FRAMES)]) for start in starts)
        for spectra in analysed(both, self._size, channels + mic.channels):
            yield spectra[:channels], spectra[channels:]

    def _samples(self, alone: Pieces, advance: Callable[[], None]) -> tuple[Spectra, Spectra, Pieces, Pieces]:
        """Frames of both signals, and which of them are of the voice alone and which from all along."""
        pieces_a_frame = self._size / 2 / self.rate / PIECE_S
        voice_step, step = (math.ceil(n / pieces_a_frame / MOST_FRAMES) or 1 for n in (alone.sum(), len(alone)))
        done, samples = 0, []
        for ref, mic in self._spectra():
            frames, done = done + np.arange(ref.shape[1]), done + ref.shape[1]
            is_voice = np.append(alone, False)[(frames * pieces_a_frame).astype(int).clip(max=len(alone))]
            is_voice, is_spread = is_voice & (frames % voice_step == 0), frames % step == 0
            kept = is_voice | is_spread
            samples.append((ref[:, kept], mic[:, kept], is_voice[None, kept], is_spread[None, kept]))
            advance()
        ref, mic, is_voice, is_spread = (np.concatenate(parts, axis=1) for parts in zip(*samples, strict=True))
        return ref, mic, is_voice[0], is_spread[0]

    def _unmixed(self) -> Iterator[Block]:
        mix, synthesizer, last = self._mix, Synthesizer(self._size), np.zeros(2)
        for ref, mic in self._spectra():
            copy = _copy(mix.gains, mic)
            amounts = _amounts(ref, copy)
            powers = np.stack(
                [_frame_powers(ref - amounts * copy), power_of(mic).sum(axis=0) @ mix.power_gains], axis=1
            )
            for row in powers:
                row[:] = last = np.maximum(row, POWER_DECAY_SHARE * last)
            has_far_end = powers[:, :1] > mix.most_left * powers[:, 1:]
            yield synthesizer.push((ref - (1 if mix.is_whole else amounts) * copy) * has_far_end)


def _measured(ref: Spectra, mic: Spectra, is_voice: Pieces, is_spread: Pieces) -> Mix:
    gains = _fitted_gains(ref[:, is_voice], mic[:, is_voice])
    ref_power, mic_power = (_over_neighbours(power_of(one[:, is_voice]).sum(axis=(0, 1))) for one in (ref, mic))
    power_gains, copy = ref_power / (mic_power + TINY), _copy(gains, mic)
    amounts = _amounts(ref, copy)
    left, copied = _frame_powers(ref - amounts * copy).astype(float) + TINY, _frame_powers(copy) + TINY
    is_all_there = abs(amounts[:, 0] - 1) < AMOUNT_SLACK + AMOUNT_NOISE * np.sqrt(left / copied)
    counted = is_all_there[is_spread & (copied > AUDIBLE_COPY_SHARE * _frame_powers(ref))]
    is_whole = bool(counted.sum() >= HELD_SHARE * len(counted))
    shares = left / (power_of(mic).sum(axis=0) @ power_gains + TINY)
    # The share that is left of the far end's frames, which hold most of what is left.
    of_far_end = np.exp(np.average(np.log(shares[is_spread]), weights=left[is_spread]))
    most_left = of_far_end / FAR_END_MARGIN
    if not is_voice.any() or np.median(shares[is_voice]) > most_left:  # No frames hold the voice alone.
        return Mix(gains, power_gains, is_whole, 0.0)
    least, most = np.percentile(shares[is_voice], (LEAST_PERCENTILE, MOST_PERCENTILE))
    of_voice = min(MOST_MARGIN * most, (WHOLE_LEAST_MARGIN if is_whole else LEAST_MARGIN) * least)
    return Mix(gains, power_gains, is_whole, float(min(of_voice, most_left)))


def _fitted_gains(ref: Spectra, mic: Spectra) -> Spectra:
    """Fit the copy's gains, by iteratively reweighted least squares."""
    ref_power, mic_power = (power_of(one).mean(axis=0).astype(float) for one in (ref, mic))
    left, wide = ref_power + mic_power * ref_power.sum() / (mic_power.sum() + TINY), mic.astype(complex)
    floor = LEAST_RESIDUAL_SHARE * (left + left.mean(axis=1, keepdims=True)) + TINY
    for _ in range(ROUNDS):
        weighted = wide.conj() / (left + floor)
        cross, own = (_over_neighbours(np.einsum("ifb,jfb->bij", one, weighted)) for one in (ref, wide))
        gains = (cross @ np.linalg.pinv(own, 1e-4, hermitian=True)).astype(np.complex64)
        left = power_of(ref - _copy(gains, mic)).mean(axis=0)
    return gains


def _copy(gains: Spectra, mic: Spectra) -> Spectra:
    return np.einsum("bij,jfb->ifb", gains, mic)


def _amounts(ref: Spectra, copy: Spectra) -> Block:
    """(frames, 1): how much of the copy each frame holds."""
    ref_power, copy_power = power_of(ref), power_of(copy)
    both = ref_power + copy_power
    weights = 1 / (both + 0.01 * both.mean(axis=(0, 2), keepdims=True) + TINY)  # So that no one harmonic decides.
    cross, own, whole = ((weights * one).sum(axis=(0, 2)) for one in ((ref * copy.conj()).real, copy_power, ref_power))
    return (np.clip(cross / (own + TINY), 0, MOST_AMOUNT) * (cross**2 > CHANCE_FIT_SHARE * own * whole))[:, None]


def _frame_powers(spectra: Spectra) -> Block:
    return power_of(spectra).sum(axis=(0, 2))


def _over_neighbours(by_bin: np.ndarray) -> np.ndarray:
    padding = [(NEIGHBOUR_BINS, NEIGHBOUR_BINS)] + [(0, 0)] * (by_bin.ndim - 1)
    return sliding_window_view(np.pad(by_bin, padding), 2 * NEIGHBOUR_BINS + 1, axis=0).sum(axis=-1)

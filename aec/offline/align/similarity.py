"""How closely two recordings match at a known delay, in pieces about as long as a syllable."""

import numpy as np

from aec.media.streams import Block
from aec.offline.align.traces import HOP, RATE, Trace

PIECE_FRAMES = 4  # A piece is this many frames of a trace.
PIECE = PIECE_FRAMES * HOP
PIECE_S = PIECE / RATE
REACH_SAMPLES = 4  # Lags are tried this far on either side of the expected one.
STEPS_A_SAMPLE = 4  # They are tried in fractions of a sample.


def correlations(one: Trace, other: Trace, first: int, count: int, delay_s: float) -> Block:
    """The correlations of `count` pieces of `one` from `first` on, as (pieces, lags).

    `one` is `delay_s` behind `other`.
    """
    own, matching = (
        trace.sound(first * PIECE - shift, count * PIECE).reshape(count, PIECE)
        for trace, shift in ((one, 0), (other, round(delay_s * RATE)))
    )
    correlation = STEPS_A_SAMPLE * np.fft.irfft(np.fft.rfft(own) * np.fft.rfft(matching).conj(), STEPS_A_SAMPLE * PIECE)
    sizes = np.linalg.norm(own, axis=1) * np.linalg.norm(matching, axis=1) + 1e-9
    return (
        correlation[:, np.arange(-STEPS_A_SAMPLE * REACH_SAMPLES, STEPS_A_SAMPLE * REACH_SAMPLES + 1)] / sizes[:, None]
    )


def similarity(one: Trace, other: Trace, first: int, count: int, delay_s: float) -> Block:
    """For each piece: 1 for an exact copy, and about 0.15 for unrelated sounds."""
    return np.abs(correlations(one, other, first, count, delay_s)).max(axis=1)


def powers(trace: Trace, first: int, count: int, delay_s: float = 0.0) -> Block:
    """The power above 1 kHz in each piece of a trace that is delayed by `delay_s`."""
    frames = trace.treble.read(first * PIECE_FRAMES - round(delay_s * RATE / HOP), count * PIECE_FRAMES)
    return frames.reshape(count, PIECE_FRAMES).mean(axis=1)

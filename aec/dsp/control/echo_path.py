"""An echo path apart from any engine: read from one, and given to another of any rate, channels and length."""

import math
from typing import NamedTuple

import numpy as np

from aec.dsp.common.resampling import kaiser_window, windowed_sinc
from aec.dsp.engine import Engine
from aec.dsp.recovery import controller
from aec.native import Samples, zeros

HALF_WIDTH, KAISER_BETA = 32, 7.0  # Of the resampling kernel, in samples at the lower rate.
TABLE_STEPS = 256  # The kernel is tabled at this many points a sample, and interpolated between them.
TREBLE_LEAK_SHARE = 0.005  # A path from a lower rate lacks its treble, which is taken to be this share of the echo.


class EchoPath(NamedTuple):
    taps: Samples  # (channels, taps), tap 0 first.
    rate: int
    delay_s: float  # The delay of tap 0, between the signals as the caller gives them.
    leak: float  # The share of the echo that this path left.


def proven_path(engine: Engine) -> EchoPath | None:
    """The last path that worked. The engine may be running on another thread."""
    if not (newest := engine.recovery.paths.read_newest()):
        return None
    (taps, delay, leak), rate = newest, engine.linear.rate
    length = np.flatnonzero(taps.any(axis=0)).max(initial=0) + 1
    return EchoPath(
        taps[:, :length].copy(), rate, (delay - engine.linear.lookahead) / rate - engine.hold / engine.rate, leak
    )


def give_path(engine: Engine, path: EchoPath | None) -> None:
    """Have an engine that has found no echo yet start from this path."""
    if not path:
        return
    linear, taps = engine.linear, path.taps
    if len(taps) != engine.channels:  # A mono reference is taken to play on both loudspeakers.
        taps = np.tile(taps.sum(axis=0) / engine.channels, (engine.channels, 1))
    delay = (path.delay_s + engine.hold / engine.rate) * linear.rate
    first, draft = max(round(delay), linear.fixed_delay), zeros(engine.recovery.paths.draft.size)
    ratio = path.rate / linear.rate
    rows = draft.reshape(engine.channels, -1)[:, : max(math.ceil(taps.shape[1] / ratio + delay - first), 0)]
    rows[:] = _resampled(taps, (first - delay + np.arange(rows.shape[1])) * ratio, min(1 / ratio, 1)) * ratio
    if draft.any():
        controller.give_saved_path(
            engine.recovery, draft, float(first), max(path.leak, TREBLE_LEAK_SHARE * (ratio < 1))
        )


def _resampled(taps: Samples, positions: np.ndarray, cutoff: float) -> Samples:
    half = math.ceil(HALF_WIDTH / cutoff)
    grid = np.arange(-half * TABLE_STEPS, half * TABLE_STEPS + 1) / TABLE_STEPS
    kernel = windowed_sinc(grid, half, cutoff, kaiser_window(KAISER_BETA))
    padded, whole = np.pad(taps, ((0, 0), (half, half + 2))), np.floor(positions).astype(int)
    result = np.zeros((len(taps), len(positions)), np.float32)
    for offset in range(1 - half, half + 1):
        result += padded[:, whole + offset + half] * np.interp(whole + offset - positions, grid, kernel)
    return result

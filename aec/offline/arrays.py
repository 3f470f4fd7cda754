"""Cleans a whole recording that is in memory."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from aec.common.audio import INT16, as_float, as_int16, check_rate
from aec.config import ConfigSource, load_config
from aec.errors import AecError, AecWarning
from aec.media.streams import MAX_CHANNELS, MAX_RECORDING_RATE, ArraySource, Block
from aec.offline.call import Call, Method
from aec.offline.checks.messages import Names
from aec.offline.cleaning import Step


def cancel(
    mic: ArrayLike, ref: ArrayLike, sample_rate: int, config: ConfigSource = "default", *, two_pass: bool = False
) -> NDArray[Any]:
    """Return a whole recording without the echo of `ref`, lined up with `mic` and in its shape and type.

    Each is (n,) or (n, channels), float or int16, at 8 to 192 kHz. They may differ in length, start at any
    offset, have gaps and drift. `two_pass` learns the room first, for a clean opening. Where there is no echo,
    the samples are those of `mic`. Whatever lets echo through is reported as an `AecWarning`. A pair whose voice would
    be lost raises `AecError`.
    """
    rate, mic = check_rate(sample_rate, MAX_RECORDING_RATE), np.asarray(mic)
    near, far = ArraySource(_columns(mic, "mic"), rate), ArraySource(_columns(ref, "ref"), rate)
    settings = load_config(config)
    out, done = np.empty(near.samples.shape, mic.dtype), 0

    def take(step: Step) -> None:
        nonlocal done
        span, done = slice(done, done + len(step.out)), done + len(step.out)
        cleaned = as_int16(step.out) if mic.dtype == INT16 else step.out
        # A float64 sample that was left alone comes back with all of its bits.
        out[span] = np.where(step.out == near.samples[span], mic.reshape(out.shape)[span], cleaned)

    if near.frames:
        for warning in Call(near, far, Method(two_pass), Names()).clean(settings, take).warnings:
            warnings.warn(warning, AecWarning, stacklevel=2)
    return out.reshape(mic.shape)


def _columns(samples: ArrayLike, name: str) -> Block:
    array = as_float(samples, name)
    if array.ndim == 1:
        return array[:, None]
    if array.ndim != 2 or not 1 <= array.shape[1] <= MAX_CHANNELS:
        raise AecError(f"{name} has the shape {array.shape}, but must be (n,) or (n, channels). Put time first.")
    return array

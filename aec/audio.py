"""Checks and converts the audio that callers give."""

from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from aec.errors import AecError

MIN_RATE, MAX_RATE = 8000, 48000
MAX_REF_CHANNELS = 2
FLOAT32, INT16 = np.dtype(np.float32), np.dtype(np.int16)
_FULL_SCALE = 32768


def check_rate(rate: Any, highest: int = MAX_RATE) -> int:
    if not isinstance(rate, Real) or not MIN_RATE <= float(rate) <= highest or float(rate) % 1:
        raise AecError(
            f"The sample rate is {rate!r}, but must be a whole number from {MIN_RATE} to {highest} Hz. "
            "Resample the audio."
        )
    return int(float(rate))


def as_float(samples: ArrayLike, name: str) -> NDArray[np.float32]:
    """Contiguous float32 with full scale at 1, from any float or from int16."""
    array = np.asarray(samples, order="C")
    if array.dtype == FLOAT32:
        return array
    if array.dtype == INT16:
        return array * np.float32(1 / _FULL_SCALE)
    if array.dtype.kind == "f":
        with np.errstate(over="ignore"):
            return array.astype(np.float32)
    remedy = "np.frombuffer(data, np.int16)" if array.dtype.kind == "S" else "floats with full scale at 1"
    raise AecError(f"{name} holds {array.dtype}, but must be float or int16. Convert it to {remedy}.")


def as_int16(samples: NDArray[np.float32]) -> NDArray[np.int16]:
    """Round and clip: an overload never wraps."""
    return np.clip(np.rint(samples * _FULL_SCALE), -_FULL_SCALE, _FULL_SCALE - 1).astype(np.int16)

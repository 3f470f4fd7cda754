"""Checks and converts the audio that callers give."""

from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from aec.errors import AecError

MIN_RATE, MAX_RATE = 8000, 48000
USUAL_RATES = (8000, 11025, 12000, 16000, 22050, 24000, 32000, 44100, 48000)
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


def check_channels(channels: Any) -> int:
    if channels not in range(1, MAX_REF_CHANNELS + 1):
        raise AecError(f"ref_channels is {channels!r}, but must be 1 or 2. Mix further channels down.")
    return int(channels)


def check_mic(mic: NDArray[Any]) -> None:
    if mic.ndim == 0 or mic.shape[1:] not in ((), (1,)):
        raise AecError(
            f"mic has the shape {mic.shape}, but must be (n,). Give one block at a time, "
            "and use a canceller for each microphone."
        )


def check_ref(ref: NDArray[Any], channels: int) -> None:
    if ref.ndim not in (1, 2) or (ref.shape[1] if ref.ndim == 2 else 1) != channels:
        remedy = "Mix it down to (n,), or set ref_channels=2 for (n, 2)" if channels == 1 else "It must be (n, 2)"
        raise AecError(
            f"ref has the shape {ref.shape}, but ref_channels is {channels}. {remedy}. Give one block at a time."
        )


def as_array(samples: ArrayLike, name: str) -> NDArray[Any]:
    try:
        array = np.asarray(samples, order="C")
    except ValueError:
        raise AecError(
            f"{name} holds blocks of different lengths. Give one block at a time, or join them with np.concatenate."
        ) from None
    if array.ndim == 0 and array.dtype.kind in "OU":
        raise AecError(
            f"{name} is a {type(samples).__name__}, not audio. Give an array or PCM bytes, such as a frame's own."
        )
    return array


def as_float(samples: ArrayLike, name: str) -> NDArray[np.float32]:
    """Contiguous float32 with full scale at 1, from any float or from int16."""
    array = as_array(samples, name)
    if array.dtype == FLOAT32:
        return array
    if array.dtype == INT16:
        return array * np.float32(1 / _FULL_SCALE)
    if array.dtype.kind == "f":
        with np.errstate(over="ignore"):
            return array.astype(np.float32)
    remedy = 'np.frombuffer(b"".join(chunks), np.int16)' if array.dtype.kind == "S" else "floats with full scale at 1"
    raise AecError(f"{name} holds {array.dtype}, but must be float or int16. Convert it to {remedy}.")


def as_int16(samples: NDArray[np.float32]) -> NDArray[np.int16]:
    """Round and clip: an overload never wraps."""
    return np.clip(np.rint(samples * _FULL_SCALE), -_FULL_SCALE, _FULL_SCALE - 1).astype(np.int16)

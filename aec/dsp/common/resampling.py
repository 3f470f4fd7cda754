"""The one design of kernels that read a signal between its samples, or at another rate: a windowed sinc."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Window = Callable[[Array], Array]  # Of a position from -1 to 1.


def kaiser_window(beta: Any) -> Window:
    """A larger `beta` deepens the stopband, by about 9 dB for each unit, and widens the roll-off."""
    return lambda position: np.i0(beta * np.sqrt(1 - position**2)) / np.i0(beta)


def hann_window(position: Array) -> Array:
    return np.cos(np.pi / 2 * position) ** 2


def windowed_sinc(distance: Array, half_width: Any, cutoff: float, window: Window) -> Array:
    """A low-pass response at `distance` samples from its centre, and zero past `half_width`.

    `cutoff` is a share of the Nyquist frequency. Taps a sample apart sum to about 1.
    """
    position = np.clip(distance / half_width, -1, 1)
    return cutoff * np.sinc(cutoff * distance) * window(position) * (np.abs(distance) <= half_width)


def with_unit_gain(kernels: Array) -> Array:
    """Scale each row to sum to exactly 1, so that the level does not ripple from one phase to the next."""
    return kernels / kernels.sum(axis=-1, keepdims=True)

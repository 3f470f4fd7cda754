"""When two builds count as giving the same sound."""

import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

STEP = 2.0**-15  # Of 16-bit audio.
MOST_STEPS = 1.0  # Builds round differently, since only some of them fuse a multiplication with an addition.


def steps_apart(one: NDArray[Any], other: NDArray[Any]) -> float:
    return float(np.abs(one - other).max() / STEP)


def report(build: str, output: NDArray[Any], expected: NDArray[Any]) -> None:
    steps = steps_apart(output, expected)
    print(f"{build}: at most {steps:.3g} of a 16-bit step from this machine's output")
    if not steps <= MOST_STEPS:
        sys.exit(f"That is more than the {MOST_STEPS:g} that rounding explains.")

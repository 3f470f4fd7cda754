"""A second-order Butterworth high-pass, in state-variable form, which stays exact at low cutoffs."""

import math

from aec.native import Samples, State, kernel

SILENT_AMPLITUDE = 1e-12  # On digital silence the ringing ends here, so later stages see exact zeros and can rest.


class Highpass(State):
    warp: float  # 0 passes the signal untouched.
    band: float
    low: float

    def __init__(self, cutoff_hz: float, rate: int) -> None:
        self.warp = math.tan(math.pi * cutoff_hz / rate)


@kernel
def filter_in_place(f: Highpass, samples: Samples) -> None:
    g, band, low = f.warp, f.band, f.low
    if g == 0:
        return
    damping = math.sqrt(2) + g
    gain = 1 / (1 + g * damping)
    bb, bl = 1 - 2 * g * gain * damping, -2 * g * gain
    lb, ll = 2 * g - 2 * g * g * gain * damping, 1 - 2 * g * g * gain
    for n in range(samples.size):
        if samples[n] == 0 and abs(band) + abs(low) < SILENT_AMPLITUDE:
            band = low = 0.0
            continue
        # The states' updates are multiplied out, so that no sample waits for the output of the last.
        x = gain * samples[n]
        samples[n] = x - gain * low - gain * damping * band
        band, low = (2 * g * x + bb * band) + bl * low, (2 * g * g * x + ll * low) + lb * band
    f.band, f.low = band, low


@kernel
def continue_from(old: Highpass, new: Highpass) -> None:
    """Take over another filter's memory, so that a change of cutoff makes no click."""
    new.band, new.low = old.band, old.low

"""A second-order Butterworth high-pass, in state-variable form, which stays exact at low cutoffs."""

import math

from aec.dsp.native import Samples, State, kernel

SILENT = 1e-12  # On digital silence the ringing ends here, so later stages see exact zeros and can rest.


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
    for n in range(samples.size):
        if samples[n] == 0 and abs(band) + abs(low) < SILENT:
            band = low = 0.0
            continue
        high = gain * (samples[n] - low) - gain * damping * band
        low += 2 * g * band + 2 * g * g * high
        band += 2 * g * high
        samples[n] = high
    f.band, f.low = band, low

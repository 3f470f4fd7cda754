"""A second-order Butterworth high-pass, in state-variable form, which stays exact at low cutoffs.

Sample by sample, each step would wait for the last. So a vector of output is made at once, as the responses to its
input samples and to the two states. Vectors lie on a fixed grid, so the result does not depend on how sound is cut.
"""

import math
from functools import cache

import numpy as np

from aec.dsp.common.vectors import copy
from aec.native import Samples, State, kernel, shared
from aec.native.lanes import LANES, Lanes, largest, load, magnitude, store, total

SILENT_AMPLITUDE = 1e-12  # On digital silence the ringing ends here, so later stages see exact zeros and can rest.
BAND, LOW = LANES, LANES + 1  # In the tables, these states follow the input samples.


@cache
def _responses(warp: float) -> tuple[Samples, Samples, Samples]:
    """Over one vector: the output for each input sample and state, and what each adds to `band` and to `low`."""
    causes = np.eye(LANES + 2)
    band, low, damping, outputs = causes[BAND], causes[LOW], math.sqrt(2) + warp, []
    for sample in causes[:LANES]:
        outputs.append(high := (sample - low - damping * band) / (1 + warp * damping))
        band, low = band + 2 * warp * high, low + 2 * warp * (band + warp * high)
    return shared(np.transpose(outputs)), shared(band - causes[BAND]), shared(low - causes[LOW])


class Highpass(State):
    passes_all: bool
    responses: Samples
    to_band: Samples
    to_low: Samples
    band: float  # The states, at the start of the present vector.
    low: float
    taken: int  # How many samples of that vector have come.
    pending: Samples  # Those samples.
    filtered: Samples

    def __init__(self, cutoff_hz: float, rate: int) -> None:
        self.passes_all = cutoff_hz == 0
        self.responses, self.to_band, self.to_low = _responses(math.tan(math.pi * cutoff_hz / rate))
        self.pending = self.filtered = np.zeros(LANES, np.float32)


@kernel
def filter_in_place(f: Highpass, samples: Samples) -> None:
    done = 0
    while done < samples.size and not f.passes_all:
        piece = samples[done:][: LANES - f.taken]
        if piece.size == LANES:
            output = _output(f, piece)
            _advance(f, load(piece, 0))
            store(piece, 0, output)
        else:
            copy(piece, f.pending[f.taken :])
            store(f.filtered, 0, _output(f, f.pending))
            copy(f.filtered[f.taken :][: piece.size], piece)
            f.taken = (f.taken + piece.size) % LANES
            if f.taken == 0:
                _advance(f, load(f.pending, 0))
        done += piece.size


@kernel
def _output(f: Highpass, samples: Samples) -> Lanes:
    even, odd = samples[0] * load(f.responses, 0), samples[1] * load(f.responses, LANES)
    for n in range(2, LANES, 2):
        even += samples[n] * load(f.responses, n * LANES)
        odd += samples[n + 1] * load(f.responses, (n + 1) * LANES)
    return even + odd + f.band * load(f.responses, BAND * LANES) + f.low * load(f.responses, LOW * LANES)


@kernel
def _advance(f: Highpass, samples: Lanes) -> None:
    band, low = f.band, f.low
    f.band += total(samples * load(f.to_band, 0)) + f.to_band[BAND] * band + f.to_band[LOW] * low
    f.low += total(samples * load(f.to_low, 0)) + f.to_low[BAND] * band + f.to_low[LOW] * low
    if abs(band) + abs(low) < SILENT_AMPLITUDE and largest(magnitude(samples)) == 0:
        f.band = f.low = 0.0


@kernel
def forget(f: Highpass) -> None:
    f.band, f.low, f.taken = 0.0, 0.0, 0


@kernel
def continue_from(old: Highpass, new: Highpass) -> None:
    """Take over another filter's memory, so that a change of cutoff makes no click."""
    new.band, new.low, new.taken = old.band, old.low, old.taken
    copy(old.pending, new.pending)

"""A second network, which runs only where noise is reduced, and corrects the first one's gains against noise.

Telling a voice from noise takes more knowledge than telling it from echo, for which there is a reference. So this
network has the same layers again. It sees the features, and the layer from which the first network decided.
"""

import numpy as np

from aec.dsp.common.vectors import copy
from aec.dsp.suppressor.features import FEATURES
from aec.dsp.suppressor.frames import BANDS
from aec.dsp.suppressor.layers import Weights
from aec.dsp.suppressor.network import DECISION, DENOISER, GAIN_ROWS, NOISE, Network, infer
from aec.native import Samples, State, kernel
from aec.native.lanes import LANES, load, store

INPUTS = FEATURES + DECISION  # For each band.
OUTPUTS = 4  # The GAIN_ROWS, and one to fill a pass of the layer.


class Denoiser(State):
    network: Network
    inputs: Samples

    def __init__(self, weights: Weights) -> None:
        self.network, self.inputs = Network(weights, DENOISER), np.zeros(INPUTS * BANDS, np.float32)


@kernel
def correct_noise_gains(denoiser: Denoiser, first: Network, features: Samples, call_features: Samples) -> None:
    """Add to the NOISE rows of the `first` network's output, after that has run on the same features."""
    copy(features, denoiser.inputs)
    copy(first.decide.output, denoiser.inputs[features.size :])
    infer(denoiser.network, denoiser.inputs, call_features)
    logits, corrections = first.head.output[NOISE * BANDS :], denoiser.network.head.output
    for i in range(0, GAIN_ROWS * BANDS, LANES):
        store(logits, i, load(logits, i) + load(corrections, i))

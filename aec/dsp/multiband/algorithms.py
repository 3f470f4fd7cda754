"""The paper's algorithms. Each is a gain rule and a shrink rule around the same update."""

from typing import NamedTuple

import numpy as np

from aec.config.settings import Filter
from aec.dsp.multiband.fir import Fir
from aec.dsp.multiband.gain_rules import GainRule
from aec.dsp.multiband.shrink_rules import ShrinkRule


class Algorithm(NamedTuple):
    proportionate: bool
    shrink: str
    adaptive_threshold: bool = False


ALGORITHMS = {
    "nlms": Algorithm(False, "none"),  # NSAF with one band.
    "nsaf": Algorithm(False, "none"),
    "pnsaf": Algorithm(True, "none"),
    "pfbs-pnsaf": Algorithm(True, "proximal"),
    "auto-pfbs-pnsaf": Algorithm(True, "proximal", adaptive_threshold=True),
    "l1-qnsaf": Algorithm(False, "subgradient"),
    "a-l1-qnsaf": Algorithm(False, "subgradient", adaptive_threshold=True),
}

SPEECH_REGULARIZATION = 20  # The paper's delta for speech is this times the reference's power, over N or M.


def make_rules(settings: Filter, fir: Fir, decay_taps: float = np.inf) -> tuple[GainRule, ShrinkRule]:
    """G's uniform part falls by 1/e every `decay_taps` taps; in the paper it is flat."""
    algorithm, updates_a_length = ALGORITHMS[settings.algorithm], max(fir.length // settings.bands, 1)
    profile = fir.stored(np.tile(np.exp(-np.arange(fir.length) / decay_taps), (fir.channels, 1)))
    return (
        GainRule(settings, algorithm.proportionate, profile / profile.sum()),
        ShrinkRule(settings, algorithm.shrink, algorithm.adaptive_threshold, fir.taps.size, updates_a_length),
    )

"""How disturbing a listener finds the differences between a voice and what is left of it.

This follows the model of hearing in PESQ (Rix et al., 2001), on the suppressor's own bands and with smooth steps, so
that it has gradients. Unlike a squared error, it ignores differences that the voice masks, counts added sound for more
than lost sound, and rates each syllable by its worst moments.
"""

from functools import cache

import numpy as np
import torch
from torch import Tensor

from aec.dsp.suppressor.frames import CENTRES_HZ

# Powers are scaled so that a voice is as loud as in a call. Then this much is just too faint to hear.
VOICE_POWER, THRESHOLD = 4e9, 300.0
LOWEST_HZ = 100  # Lower sound counts for less.
ZWICKER_EXPONENT, SONES = 0.23, 0.1866  # Loudness grows as power to this exponent, with this scale.
MOST_CUT, MOST_LIFT = 3e-4, 5.0  # A listener follows a frame's level, but only within these ratios of power.
MASKED_SHARE = 0.25  # A difference goes unheard up to this share of the softer sound's loudness.
# Added sound is weighted by how many times too much power its band holds, to this exponent and up to this weight.
ADDED_EXPONENT, MOST_ADDED_WEIGHT = 1.2, 12.0
ANY_SCALE, ADDED_SCALE = 14.0, 21.0  # From a mean over bands to PESQ's sums over about 21 Bark.
ANY_COST, ADDED_COST = 0.1, 0.0309  # What each kind of error takes off PESQ's raw score.
WORST = 45.0  # No frame disturbs more than this.
SYLLABLE_FRAMES, SYLLABLE_NORM = 32, 6


@cache
def band_tables(device: torch.device) -> Tensor:
    """For each low band: its share of the Bark scale, and the factor from its mean power to its power in each Bark."""
    barks = np.gradient(13 * np.arctan(0.00076 * CENTRES_HZ) + 3.5 * np.arctan((CENTRES_HZ / 7500) ** 2))
    scales = VOICE_POWER * np.gradient(CENTRES_HZ) / 8000 / barks / (1 + (LOWEST_HZ / CENTRES_HZ) ** 4)
    return torch.tensor(np.stack([barks / barks.sum(), scales]), dtype=torch.float32, device=device)


def disturbance(wanted: Tensor, heard: Tensor, tables: Tensor) -> Tensor:
    """For each call, about what PESQ would take off its raw score. Both powers are [frame, call, low band]."""
    shares, scales = tables
    wanted, heard = wanted * scales, heard * scales
    wanted_level, heard_level = ((power * shares).sum(-1, keepdim=True) + THRESHOLD for power in (wanted, heard))
    heard = heard * (wanted_level / heard_level).clamp(MOST_CUT, MOST_LIFT)
    should, does = _loudness(wanted), _loudness(heard)
    error = ((should - does).abs() - MASKED_SHARE * torch.minimum(should, does)).relu()
    most_excess = MOST_ADDED_WEIGHT ** (1 / ADDED_EXPONENT)
    weight = ((heard + THRESHOLD) / (wanted + THRESHOLD)).clamp(max=most_excess) ** ADDED_EXPONENT
    added = error * weight * (weight / 2 - 1).clamp(0, 1)  # It fades in between weights of 2 and 4.
    emphasis = (wanted_level[..., 0] / 2e5 + 0.01) ** -0.04  # An error in a soft frame stands out a little more.
    any_error = ANY_SCALE * emphasis * ((error * error * shares).sum(-1) + 1e-6).sqrt()
    added_error = ADDED_SCALE * emphasis * (added * shares).sum(-1)
    return ANY_COST * _over_syllables(any_error) + ADDED_COST * _over_syllables(added_error)


def _loudness(power: Tensor) -> Tensor:
    return SONES * ((power + THRESHOLD) ** ZWICKER_EXPONENT - THRESHOLD**ZWICKER_EXPONENT)


def _over_syllables(frames: Tensor) -> Tensor:
    syllables = (WORST * torch.tanh(frames / WORST)).unflatten(0, (-1, SYLLABLE_FRAMES))
    return (((syllables**SYLLABLE_NORM).mean(1) + 1e-6) ** (1 / SYLLABLE_NORM)).mean(0)

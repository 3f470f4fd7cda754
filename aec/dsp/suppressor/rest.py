"""Lets the network rest while it could only say again that nobody talks.

With no echo to remove and no noise to reduce, the network changes no sound, and serves only `voice_probability`. So it
need not run while the room holds nothing but its steady noise. It runs again from the first frame that stands out.
"""

from aec.dsp.common.vectors import TINY
from aec.dsp.suppressor.features import Features
from aec.dsp.suppressor.frames import BANDS, FRAME_S
from aec.native import Samples, State, kernel
from aec.native.lanes import LANES, load, maximum, splat, total

# A frame stands out if its bands exceed this many times the noise's power by MOST_EXCESS, all added up.
NOISE_MARGIN_RATIO, MOST_EXCESS = 2.0, 2.0
MOST_VOICE_PROBABILITY = 0.05
AWAKE_FRAMES = round(0.2 / FRAME_S)  # The network goes on for this long, and so has heard a pause when it stops.
OPENING_FRAMES = round(4 / FRAME_S)  # Stopped any sooner, it would not know the room, and be late for a faint voice.


class Rest(State):
    quiet_frames: int


@kernel
def may_rest(rest: Rest, is_needed: bool, features: Features, noise: Samples, voice_probability: float) -> bool:
    """Call it once a frame, with the room's `noise` in each band."""
    is_idle = not is_needed and features.frames > OPENING_FRAMES and voice_probability < MOST_VOICE_PROBABILITY
    is_quiet = is_idle and _excess(features.residual.recent, noise) < MOST_EXCESS
    rest.quiet_frames = rest.quiet_frames + 1 if is_quiet else 0
    return rest.quiet_frames > AWAKE_FRAMES


@kernel
def _excess(power: Samples, noise: Samples) -> float:
    excess = splat(0)
    for band in range(0, BANDS, LANES):
        excess += maximum(load(power, band) / (load(noise, band) + TINY) - NOISE_MARGIN_RATIO, 0)
    return total(excess)

"""Mixes surround sound down to what two loudspeakers play, by ITU-R BS.775."""

import math
from collections.abc import Iterator

import numpy as np

from aec.media.streams import Block, Source, mixed

_HALF = math.sqrt(0.5)
_FRONTS = {"FL": (1.0, 0.0), "FR": (0.0, 1.0), "FLC": (1.0, 0.0), "FRC": (0.0, 1.0), "BC": (0.5, 0.5)}
_SIDES = {"L": (_HALF, 0.0), "R": (0.0, _HALF), "C": (_HALF, _HALF)}  # By the last letter of a channel's name.
_USUAL = {6: ("FL", "FR", "FC", "LFE", "BL", "BR"), 8: ("FL", "FR", "FC", "LFE", "BL", "BR", "SL", "SR")}


def downmixed(source: Source, channels: int) -> Iterator[Block]:
    """At most `channels` channels. Six or eight that have no names are taken to be 5.1 or 7.1, in WAV's order."""
    is_named = len(source.layout) == source.channels and {"FL", "FR"} <= set(source.layout)
    layout = source.layout if is_named else _USUAL.get(source.channels, ())
    if len(layout) <= 2:
        return mixed(source.blocks(), channels)
    weights = np.array([_FRONTS.get(name) or _SIDES.get(name[-1], (0.0, 0.0)) for name in layout], np.float32)
    return mixed((block @ weights for block in source.blocks()), channels)

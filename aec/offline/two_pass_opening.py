"""Joins two cleanings of a recording's opening: by a new canceller, and by one that knows the room.

The new one turns down all that it is unsure of. That removes more echo, but harms a voice.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from aec.media.streams import Block

FRAME_S = 0.02
VOICE_POWER_SHARE = 0.1  # An output with this share of the microphone's loudest power may be a voice.
VOICE_FRAMES = 9  # This many such frames in a row are taken to be one.
PHRASE_FRAMES = 51  # A voice's weak sounds lie within half a second of those frames.


def better_of(mic: Block, cold: Block, warm: Block, rate: int) -> Block:
    """`warm`, except where it holds no voice and `cold` is quieter. It ends as `warm` does."""
    frame = round(FRAME_S * rate)
    frames = len(warm) // frame
    if frames < VOICE_FRAMES:
        return warm
    heard, first, second = (
        np.square(one[: frames * frame], dtype=float).reshape(frames, frame, -1).mean(axis=1)
        for one in (mic, cold, warm)
    )
    loudest = _around(heard).mean(axis=-1).max(axis=0)
    has_voice = _around(np.median(_around(second), axis=-1) > VOICE_POWER_SHARE * loudest, PHRASE_FRAMES).any(axis=-1)
    # Neighbouring frames are summed, so that the fades lie outside a frame that leaks.
    takes_cold = (_around(first, 3).sum(axis=-1) < _around(second, 3).sum(axis=-1)) & ~has_voice
    takes_cold[-1] = False
    centres = (np.arange(frames) + 0.5) * frame
    share = np.stack([np.interp(np.arange(len(warm)), centres, column) for column in takes_cold.T], axis=1)
    return (warm + share * (cold - warm)).astype(np.float32)


def _around(values: np.ndarray, count: int = VOICE_FRAMES) -> np.ndarray:
    """Each frame with its neighbours, along a new last axis."""
    return sliding_window_view(np.pad(values, ((count // 2,) * 2, (0, 0)), "reflect"), count, axis=0)

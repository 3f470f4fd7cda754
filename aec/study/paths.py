"""The echo paths of the paper's experiments, tap 0 first."""

import numpy as np
from numpy.typing import NDArray

from aec.errors import AecError

Array = NDArray[np.float64]
Point = tuple[float, float, float]

# ITU-T G.168, Annex D, echo path model 1 (Table D.2), at 8 kHz.
_G168_GAIN = 1.39e-5
_G168_MODEL_1 = """
    -436 -829 -2797 -4208 -17968 -11215 46150 34480 -10427 9049 -1309 -6320 390 -8191 -1751 -6051
    -3796 -4055 -3948 -2557 -3372 -1808 -2259 -1300 -1098 -618 -340 -61 323 419 745 716
    946 880 1014 976 1033 1091 1053 1042 794 831 899 716 390 313 304 304
    73 -119 -109 -176 -359 -407 -512 -580 -704 -618 -685 -791 -772 -820 -839 -724
"""
_G168_TAPS, _G168_DELAY = 512, 100  # The paper gives the length, but not the bulk delay.

# A small office, with the microphone half a metre from the loudspeaker.
_ROOM_M, _LOUDSPEAKER_M, _MIC_M = (4.0, 5.0, 2.7), (1.5, 2.0, 1.1), (1.9, 2.3, 1.0)


def sparse_path(nonzero: int, taps: int = 128, seed: int = 0) -> Array:
    """The paper's TYPE-1: Q = `nonzero` Gaussian taps of variance 1 / sqrt(Q), at random places."""
    if not 1 <= nonzero <= taps:
        raise AecError(f"nonzero is {nonzero}, but must be from 1 to the number of taps, {taps}.")
    rng = np.random.default_rng([seed, nonzero])
    path = np.zeros(taps)
    path[rng.choice(taps, nonzero, replace=False)] = rng.normal(0, nonzero**-0.25, nonzero)
    return path


def g168_path() -> Array:
    """The paper's TYPE-2: the 64 taps of G.168's network echo model 1, among 512."""
    model = _G168_GAIN * np.array(_G168_MODEL_1.split(), float)
    return np.pad(model, (_G168_DELAY, _G168_TAPS - _G168_DELAY - model.size))


def image_method_room(size_m: Point, loudspeaker_m: Point, mic_m: Point, t60_s: float, rate: int) -> Array:
    """The response of a box-shaped room."""
    import pyroomacoustics

    absorption, order = pyroomacoustics.inverse_sabine(t60_s, size_m)
    room = pyroomacoustics.ShoeBox(size_m, fs=rate, materials=pyroomacoustics.Material(absorption), max_order=order)
    room.add_source(loudspeaker_m).add_microphone(mic_m).compute_rir()
    return np.asarray(room.rir[0][0], float)


def room_path(t60_s: float, taps: int, rate: int) -> Array:
    """The start of the office's response, scaled to unit energy."""
    response = np.pad(image_method_room(_ROOM_M, _LOUDSPEAKER_M, _MIC_M, t60_s, rate), (0, taps))[:taps]
    return response / np.linalg.norm(response)


def shifted(path: Array, taps: int) -> Array:
    """`path` moved later by `taps`, at the same length."""
    return np.pad(path, (taps, 0))[: path.size]

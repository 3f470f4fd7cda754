"""Tells whether the reference holds the microphone too, as a recorder's mix of all its tracks does.

A canceller then removes the voice, and its figures look better for it. The sign is an exact copy of the microphone
in the reference, which no room gives. A line that merely loops the far end back gives one too, but its microphone
holds all of the reference, where a mix holds more than the microphone.

A meeting app's mix holds the voice without the echo. The microphone then matches it at two delays by turns: closely at
the voice's, and as a room does at the echo's, which is longer.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from aec.offline.alignment import AGREEMENT_S, LEAST_GAP_S, Alignment
from aec.offline.correlation import WINDOW
from aec.offline.traces import HOP, RATE, Trace

PIECE = 4 * HOP
REACH = 4  # Samples either side of the expected lag,
FINE = 4  # each in this many steps.
EXACT = 0.93  # The correlation of a piece with its copy, after a lossy codec.
LEAST_PIECES = 4
MARGIN = 1.5  # A piece of the reference with this much more power than the copy accounts for holds another sound,
FAINT = 1e-3  # unless it has under this share of the mean.
RECODED = 0.75  # The usual correlation of two codings of one sound,
SAME_GAINS = (0.27, 3.5)  # and their ratio of power, which a change of channels moves.
VOICE_COPY = 0.8  # The best pieces of a voice that has been cleaned correlate this well with the microphone,
ROOM_LOSS = 0.05  # and those of an echo less well by this much.
MATCHED, UNMATCHED = 0.45, 0.3  # Chance seldom reaches the second.
LEAST_TURNS = 3  # A delay may jump, and jump back.
MOST_WINDOWS = 150  # Spread over the recording.


class Copies(NamedTuple):
    is_mix: bool
    is_recoded: bool  # The reference is the microphone itself, as a video's exported sound is.


def find_copies(heard: Trace, played: Trace, alignment: Alignment | None) -> Copies:
    """A copy lies where the delay was measured, or else with no delay at all."""
    starts_s = np.arange(0, heard.seconds, WINDOW / RATE)
    is_mix = _is_mix(_all_pieces(heard, played, starts_s, 0 * starts_s))
    if not alignment:
        return Copies(is_mix, False)
    pieces = _all_pieces(heard, played, alignment.times_s - WINDOW / RATE / 2, alignment.delays_s)
    is_mix = is_mix or _is_mix(pieces) or _holds_voice(heard, played, starts_s, alignment)
    return Copies(is_mix, _is_recoded(pieces))


def _holds_voice(heard: Trace, played: Trace, starts_s: np.ndarray, alignment: Alignment) -> bool:
    delays_s = np.array([_two_delays_s(alignment, start_s + WINDOW / RATE / 2) for start_s in starts_s])
    voice, echo = (_all_pieces(heard, played, starts_s, column)[0] for column in delays_s.T)
    is_voice, is_echo = (voice > MATCHED) & (echo < UNMATCHED), (echo > MATCHED) & (voice < UNMATCHED)
    if min(is_voice.sum(), is_echo.sum()) < LEAST_PIECES:
        return False
    best_voice, best_echo = np.sort(voice)[-LEAST_PIECES], np.sort(echo)[-LEAST_PIECES]
    turns = np.count_nonzero(np.diff(is_voice[is_voice | is_echo]))
    return bool(best_voice > max(VOICE_COPY, best_echo + ROOM_LOSS) and turns >= LEAST_TURNS)


def _two_delays_s(alignment: Alignment, time_s: float) -> list[float]:
    """The shorter first: the delay at that time, and the nearest other that was measured, or else none at all."""
    own_s, by_distance = alignment.delay_s(time_s), alignment.delays_s[np.abs(alignment.times_s - time_s).argsort()]
    others_s = by_distance[(abs(by_distance - own_s) > AGREEMENT_S) & (abs(by_distance - own_s) < LEAST_GAP_S)]
    return sorted([own_s, others_s[0] if others_s.size else 0.0])


def _is_recoded(pieces: np.ndarray) -> bool:
    likeness, mic, ref, _ = pieces
    is_same = (likeness > RECODED) & (ref > SAME_GAINS[0] * mic) & (ref < SAME_GAINS[1] * mic)
    return bool(min(mic[is_same].sum() - 0.95 * mic.sum(), ref[is_same].sum() - 0.95 * ref.sum()) > 0)


def _all_pieces(heard: Trace, played: Trace, starts_s: np.ndarray, delays_s: np.ndarray) -> np.ndarray:
    chosen = slice(None, None, len(starts_s) // MOST_WINDOWS + 1)
    windows = [_pieces(heard, played, *pair) for pair in zip(starts_s[chosen], delays_s[chosen], strict=True)]
    return np.concatenate([np.zeros((4, 0)), *windows], axis=1)


def _is_mix(pieces: np.ndarray) -> bool:
    likeness, mic, ref, mic_nearby = pieces
    is_copy = (likeness > EXACT) & (mic > 0)
    if is_copy.sum() < LEAST_PIECES:
        return False
    gain = np.percentile(ref[is_copy] / mic[is_copy], 80)
    holds_more = (ref > MARGIN * gain * mic_nearby) & (mic > 0) & (ref > FAINT * ref.mean())
    return bool(np.sum(holds_more & (likeness > UNMATCHED)) >= LEAST_PIECES)  # Past a jump, pieces are merely askew.


def _pieces(heard: Trace, played: Trace, start_s: float, delay_s: float) -> np.ndarray:
    """For each piece of a window: its likeness, the power of both, and the microphone's most where frames are askew."""
    start, count = round(start_s * RATE / HOP) * HOP, WINDOW // PIECE
    mic, ref = (
        trace.sound(first, count * PIECE).reshape(count, PIECE)
        for trace, first in ((heard, start), (played, start - round(delay_s * RATE)))
    )
    correlation = FINE * np.fft.irfft(np.fft.rfft(mic) * np.fft.rfft(ref).conj(), FINE * PIECE)
    peak = np.abs(correlation[:, np.arange(-FINE * REACH, FINE * REACH + 1)]).max(axis=1)
    likeness = peak / (np.linalg.norm(mic, axis=1) * np.linalg.norm(ref, axis=1) + 1e-9)
    frames = count * PIECE // HOP
    near = heard.treble.read(start // HOP - 1, frames + 2)[:, 0]
    far = played.treble.read(round((start - delay_s * RATE) / HOP), frames)[:, 0]
    near, nearby = near[1:-1], sliding_window_view(near, 3).max(axis=1) if delay_s else near[1:-1]
    return np.stack([likeness, *(power.reshape(count, -1).mean(axis=1) for power in (near, far, nearby))])

"""Copies of the last few echo paths that worked, so that no mishap can take one away for good."""

import numpy as np

from aec.dsp.alignment.path_match import PathMatcher, transform_path, try_path
from aec.dsp.common.vectors import TINY, copy, dot
from aec.native import Samples, State, kernel
from aec.native.lanes import whole_vectors
from aec.native.processor import fence

SLOTS = 3  # The present room, the one before a change, and one more.
GIVEN_SLOT = 0  # The slot of a path from another call, which is saved before any other.
# A path is of another room if the newest saved one, at its best gain, leaves over this share of it.
OTHER_ROOM_SHARE = 0.05
LEAST_KEPT_AGE_S = 2.0  # A younger copy was only a stage of learning, and is overwritten.


class SavedPaths(State):
    channels: int
    width: int
    draft: Samples  # [channel, tap], tap 0 first: the path that is about to be saved.
    taps: Samples  # [slot, channel, tap]
    spectra: Samples  # [slot, channel], for the matcher.
    delays: Samples  # The reference's delay for each slot, in samples.
    leaks: Samples  # The share of the echo that each left. 0 marks a slot that is empty, or has a half-learned path.
    used_s: Samples
    untried: Samples  # 1 for a copy from another call, until it has proven itself in this one.
    transformed: Samples  # 1 where `spectra` is up to date.
    newest: int
    newest_since_s: float
    turn: int
    edits: int  # Odd while a slot is being written, for readers on other threads.

    def __init__(self, channels: int, length: int, matcher: PathMatcher) -> None:
        self.channels, self.width = channels, whole_vectors(length)
        self.draft = np.zeros(channels * self.width, np.float32)
        self.taps = np.zeros(SLOTS * self.draft.size, np.float32)
        self.spectra = np.zeros(SLOTS * channels * matcher.fft.size, np.float32)
        self.delays = self.leaks = self.used_s = self.untried = self.transformed = np.zeros(SLOTS, np.float32)

    def read_newest(self) -> tuple[Samples, float, float] | None:
        """The newest path's taps as (channels, width), its delay and its leak.

        The stage may be running on another thread.
        """
        while True:
            edits, slot = self.edits, self.newest
            taps = self.taps.reshape(SLOTS, self.channels, -1)[slot].copy()
            delay, leak = float(self.delays[slot]), float(self.leaks[slot])
            if edits % 2 == 0 and edits == self.edits:
                return (taps, delay, leak) if leak else None


@kernel
def taps_of(paths: SavedPaths, slot: int) -> Samples:
    return paths.taps[slot * paths.draft.size :][: paths.draft.size]


@kernel
def newest_leak(paths: SavedPaths) -> float:
    return paths.leaks[paths.newest] + 0.0


@kernel
def has_any(paths: SavedPaths) -> bool:
    return paths.leaks[paths.newest] > 0


@kernel
def has_untried(paths: SavedPaths) -> bool:
    return paths.untried[GIVEN_SLOT] > 0


@kernel
def keep_draft(paths: SavedPaths, delay: float, leak: float, now_s: float) -> None:
    """Save `draft`. It replaces the newest copy if it is the same room, and otherwise the one longest unused."""
    last, slot = taps_of(paths, paths.newest), paths.newest
    shared = dot(last, paths.draft) ** 2 / (dot(last, last) * dot(paths.draft, paths.draft) + TINY)
    if has_any(paths) and shared < 1 - OTHER_ROOM_SHARE and now_s > paths.newest_since_s + LEAST_KEPT_AGE_S:
        for other in range(SLOTS):
            if paths.used_s[other] < paths.used_s[slot]:
                slot = other
        paths.newest_since_s = now_s
    paths.edits += 1
    fence()
    copy(paths.draft, taps_of(paths, slot))
    paths.delays[slot], paths.leaks[slot], paths.transformed[slot] = delay, leak, 0
    paths.newest, paths.used_s[slot], paths.untried[slot] = slot, now_s, 0
    fence()
    paths.edits += 1


@kernel
def keep_given(paths: SavedPaths, delay: float, leak: float, now_s: float) -> None:
    """Save `draft` as a path from another call."""
    keep_draft(paths, delay, leak, 0.0)
    take(paths, GIVEN_SLOT, delay, now_s)
    paths.untried[GIVEN_SLOT] = 1


@kernel
def mark_tried(paths: SavedPaths) -> None:
    paths.untried[paths.newest] = 0


@kernel
def shift_delays(paths: SavedPaths, shift: float) -> None:
    for slot in range(SLOTS):
        paths.delays[slot] += shift


@kernel
def take(paths: SavedPaths, slot: int, delay: float, now_s: float) -> None:
    """Note that this slot's path is in use again, at this delay."""
    paths.newest, paths.delays[slot], paths.used_s[slot] = slot, delay, now_s
    paths.newest_since_s = now_s - LEAST_KEPT_AGE_S


@kernel
def next_older(paths: SavedPaths) -> int:
    """The other copies in turn, each for two tries so that its score can add up, or -1 if there is none."""
    paths.turn += 1
    for step in range(SLOTS):
        slot = (paths.turn // 2 + step) % SLOTS
        if slot != paths.newest and paths.leaks[slot] > 0:
            return slot
    return -1


@kernel
def try_slot(paths: SavedPaths, slot: int, matcher: PathMatcher) -> None:
    spectra = paths.spectra[slot * paths.channels * matcher.fft.size :]
    if not paths.transformed[slot]:
        for channel in range(paths.channels):
            taps = taps_of(paths, slot)[channel * paths.width :][: paths.width]
            transform_path(matcher, taps, spectra[channel * matcher.fft.size :])
        paths.transformed[slot] = 1
    try_path(matcher, spectra)

"""What goes wrong in the middle of an ordinary call, in any order."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from simulation.calls import Call, Scene
from simulation.devices import overdriven
from simulation.rooms import laptop_room
from simulation.signals import RATE, Array, Random, convolve, gain
from simulation.sources import far_speech

LASTING = ("jump", "volume", "room", "overdrive", "earpiece")  # These mishaps stay.
PASSING = ("mute", "headphones", "sleep", "gaps", "second speaker")  # These end by themselves.
KINDS = LASTING + PASSING
DELAYS_S = (0.005, 0.65)  # With a second loudspeaker, still within the default search.
SECOND_LAG_S = (0.03, 0.3)
EARPIECE_DB = -30


class Mishap(NamedTuple):
    kind: str
    start_s: float
    seconds: float  # For a kind that passes.


class Outcome(NamedTuple):
    echo: Array
    ref: Array  # As the canceller gets it.
    mic_open: Array  # False while the microphone is muted.


@dataclass(frozen=True)
class _Route:
    """From the reference to the microphone."""

    room: Array
    delay_s: float
    gain_db: float = 0
    knee: float | None = None  # Of an overdriven loudspeaker.


def random_mishaps(rng: Random, seconds: float, mean_gap_s: float, kinds: Sequence[str] = KINDS) -> list[Mishap]:
    starts = (
        np.cumsum(rng.uniform(0.5, 1.5, int(2 * seconds / mean_gap_s) + 1)) * mean_gap_s - rng.random() * mean_gap_s
    )
    return [Mishap(str(rng.choice(kinds)), max(at, 0.0), rng.uniform(1, 6)) for at in starts.tolist() if at < seconds]


def suffer(
    rng: Random,
    ref: Array,
    mishaps: Sequence[Mishap],
    rate: int = RATE,
    played: Array | None = None,
    make_room: Callable[[], Array] | None = None,
) -> Outcome:
    """The echo of `ref` through these mishaps, in order of time. `played` is `ref` after any loudspeaker."""
    make_room = make_room or (lambda: laptop_room(rng, rate, rng.uniform(0.15, 0.5)))
    played, ref = (ref if played is None else played).astype(np.float32), ref.copy()
    echo, mic_open, level = np.zeros_like(played), np.ones(len(ref), bool), float(played.std())
    route, start = _Route(make_room(), rng.uniform(0.01, 0.25)), 0
    speaker_on = mic_open.copy()
    for kind, start_s, seconds in mishaps:
        at = min(round(start_s * rate), len(ref))
        during = slice(at, min(at + round(seconds * rate), len(ref)))
        echo[start:at] += _heard(played, rate, route, slice(start, at))
        route, start = _changed(rng, route, kind, level, make_room), at
        if kind == "mute":
            mic_open[during] = False
        elif kind == "headphones":
            speaker_on[during] = False
        elif kind == "sleep":
            played[at : at + round(rng.uniform(0.3, 0.8) * rate)] = 0
        elif kind == "gaps":
            ref[during] *= kept_frames(rng, during.stop - at, round(rng.choice([0.01, 0.02, 0.04]) * rate), 0.04)
        elif kind == "second speaker":
            lag_s, louder_db = rng.uniform(*SECOND_LAG_S), rng.uniform(-10, 2)
            echo[during] += _heard(
                played, rate, _Route(make_room(), route.delay_s + lag_s, route.gain_db + louder_db), during
            )
    echo[start:] += _heard(played, rate, route, slice(start, len(ref)))
    return Outcome(echo * (speaker_on & mic_open), ref, mic_open)


def troubled(seed: int, mishaps: Sequence[Mishap], seconds: float) -> Call:
    """The sample call's far end through these mishaps, in a quiet room with no near end."""
    rng, ref = np.random.default_rng(seed), np.roll(far_speech(seconds), -(seed % 14) * RATE)
    outcome = suffer(rng, ref, mishaps)
    return Scene(noise_db=-65).mix(outcome.ref, outcome.echo, np.zeros(len(ref)), rng)


def kept_frames(rng: Random, length: int, frame: int, lost_share: float) -> Array:
    """For each sample, whether its frame arrived."""
    return np.repeat(rng.random(length // frame + 1) > lost_share, frame)[:length]


def _changed(rng: Random, route: _Route, kind: str, level: float, make_room: Callable[[], Array]) -> _Route:
    if kind in ("jump", "sleep", "earpiece"):
        step_s = np.exp(rng.uniform(np.log(0.002), np.log(0.3))) * rng.choice([-1, 1])
        step_s *= 1 if DELAYS_S[0] < route.delay_s + step_s < DELAYS_S[1] else -1
        route = replace(route, delay_s=float(np.clip(route.delay_s + step_s, *DELAYS_S)))
    if kind == "volume":
        return replace(route, gain_db=route.gain_db + rng.uniform(5, 14) * (1 if route.gain_db < -3 else -1))
    if kind == "earpiece":
        return replace(route, room=make_room(), gain_db=0 if route.gain_db < -20 else EARPIECE_DB)
    if kind == "overdrive":
        return replace(route, knee=None if route.knee else 4 * level)
    return replace(route, room=make_room()) if kind == "room" else route


def _heard(played: Array, rate: int, route: _Route, span: slice) -> Array:
    first = span.start - round(route.delay_s * rate) - len(route.room)
    count = len(route.room) + span.stop - span.start
    sound = np.pad(played[max(first, 0) : max(first + count, 0)], (min(max(-first, 0), count), 0))
    if route.knee:
        sound = route.knee * overdriven(sound, route.knee)
    return convolve(sound, route.room / np.linalg.norm(route.room))[len(route.room) :] * gain(route.gain_db)

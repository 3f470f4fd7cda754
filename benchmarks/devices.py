"""What laptops, doorbells and large rooms do to an echo, from their users' reports. Rated as `mishaps` are."""

import math
from pathlib import Path

from benchmarks import mishaps
from benchmarks.mishaps import LAST, Case, usual
from benchmarks.talkers import Talkers
from simulation import devices
from simulation.calls import echo_of, heard
from simulation.rooms import ballroom as ballroom_response
from simulation.signals import RATE, Random, unit
from simulation.sources import LEVEL

SETTLED = [(6, 22)]
DELAY_MS = 80
AMPLIFIER = devices.Compressor(threshold=0.2, ratio=4, attack_s=0.005, release_s=0.12)
MICROPHONE = devices.Compressor(1, math.inf, attack_s=0.01, release_s=0.4, most_gain=8, least_gain=0.3)
LEVELLER = devices.Compressor(1, math.inf, attack_s=0.05, release_s=0.6, most_gain=4, least_gain=0.3)


def smart_amplifier(talkers: Talkers, rng: Random) -> Case:
    """After the reference is tapped, bass is turned into harmonics and three bands are compressed."""
    far, near = usual(talkers)
    played = LEVEL * devices.smart_amplifier(far, RATE, (300, 2000), AMPLIFIER)
    return Case(far, heard(played, rng, DELAY_MS), near, SETTLED, LAST)


def microphone_agc(talkers: Talkers, rng: Random) -> Case:
    """The system levels the microphone before the canceller gets it."""
    far, near = usual(talkers)
    echo = heard(far, rng, DELAY_MS)
    gains = MICROPHONE.gain((echo + near) / LEVEL, RATE)
    return Case(far, gains * echo, gains * near, SETTLED, LAST)


def loudness_levelling(talkers: Talkers, rng: Random) -> Case:
    """The system levels the loudspeaker after the reference is tapped."""
    far, near = usual(talkers)
    return Case(far, heard(LEVEL * unit(far * LEVELLER.gain(far / LEVEL, RATE)), rng, DELAY_MS), near, SETTLED, LAST)


def ballroom(talkers: Talkers, rng: Random) -> Case:
    """A loudspeaker across a large room, whose direct sound does not stand out."""
    far, near = usual(talkers)
    echo = echo_of(far, RATE, ballroom_response(rng), {0: DELAY_MS * RATE // 1000})
    return Case(far, LEVEL * unit(echo), near, SETTLED, LAST)


def score(system: str, root: Path | None, seeds: list[int]) -> dict[str, dict[str, float]]:
    return mishaps.score(system, root, seeds, (smart_amplifier, microphone_agc, loudness_levelling, ballroom))

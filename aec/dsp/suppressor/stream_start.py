"""The start of a stream, before the network has heard enough to go by.

Many microphones open with up to 35 ms of stale sound, which ends in a click. It may be the echo of something played
before the reference began, so where there is a far end, the stream fades in.

The network knows no levels. So until a line's hiss has lasted longer than a vowel could, it takes it for a word that
the stream opened in, and would mute the microphone before there is any comfort noise to refill it. It is held back
until both signals could be speech. The reference's level has no say in that, since it depends on where it was tapped.
"""

from aec.dsp.common.echo_status import EchoStatus
from aec.dsp.common.ring import Ring, since
from aec.dsp.common.vectors import TINY, dot, energy
from aec.dsp.suppressor.frames import HOP_S
from aec.native import Samples, State, kernel
from aec.native.lanes import LANES

STALE_S, FADE_S = 0.04, 0.06
HISS_S = 0.5
STRETCH_HOPS = 2  # Powers are measured over this time.
# A microphone at this power may hold speech. It is 10 dB under ordinary speech, and over a room's noise.
SPEECH_POWER = 10 ** (-36 / 10)
SPEECH_RISE_RATIO = 16.0  # Speech rises this far over its least power so far. Noise is steadier.
PITCH_WINDOW_HOPS, VOWEL_CORRELATION = 4, 0.6  # Over this time, a vowel repeats itself this well. Noise does not.


class Rise(State):
    """A signal's power, against its least so far."""

    hops: int  # Hops since the signal was last digitally silent.
    least: float


class StreamStart(State):
    seconds: float  # The time since the suppressor began, up to HISS_S.
    has_passed_sound: bool  # Sound has passed already, so a fade-in would now be a dropout.
    mic_has_risen: bool  # In the newest hop only, so that after a click the hiss passes again.
    mic_may_be_speech: bool
    ref_may_be_speech: bool
    mic: Rise
    ref: Rise

    def __init__(self) -> None:
        self.mic, self.ref = Rise(), Rise()


@kernel
def follow_stream_start(
    start: StreamStart, echo: EchoStatus, mic: Ring, ref: Ring, channels: int, now: int, hop: int
) -> None:
    """Call it once a hop."""
    if start.seconds >= HISS_S:
        return
    start.seconds += HOP_S
    start.has_passed_sound |= not (echo.possible or echo.muted)
    size, played = STRETCH_HOPS * hop, 0.0
    for row in range(channels):
        played += _step_energy(since(ref, row, now - size)[:size])
    if not start.ref_may_be_speech:
        is_vowel = _periodicity(ref, now, hop) > VOWEL_CORRELATION
        start.ref_may_be_speech = _has_risen(start.ref, played) or is_vowel or echo.found
    if start.seconds > STALE_S + HOP_S:
        heard = since(mic, 0, now - size)[:size]
        start.mic_has_risen = _has_risen(start.mic, _step_energy(heard) * (not echo.muted))
        start.mic_may_be_speech |= energy(heard) > SPEECH_POWER * size or echo.found


@kernel
def _step_energy(samples: Samples) -> float:
    """The energy of the steps from sample to sample. They leave out rumble, which is unsteady over so short a time."""
    total = 0.0
    for n in range(1, samples.size):
        total += (samples[n] - samples[n - 1]) ** 2
    return total


@kernel
def _periodicity(ref: Ring, now: int, hop: int) -> float:
    """The highest correlation of the first channel's steps with those a pitch period earlier: 80 to 400 Hz."""
    size, best = PITCH_WINDOW_HOPS * hop // LANES * LANES, 0.0
    newest = since(ref, 0, now - size)[:size]
    own, before, here = _step_energy(newest), 0.0, 0.0
    for lag in range(hop // 2, 5 * hop // 2):
        after = dot(newest, since(ref, 0, now - size - lag))
        if lag > hop // 2 + 1:
            best = max(best, 2 * here - before - after)
        before, here = here, after
    return best / (max(own, _step_energy(since(ref, 0, now - size - 2 * hop)[:size])) + TINY)


@kernel
def _has_risen(rise: Rise, power: float) -> bool:
    """Whether the power has risen as speech does.

    A stretch counts only once it is full of sound, since noise too may start after digital silence.
    """
    rise.hops = (rise.hops + 1) * (power > 0)
    if rise.hops > STRETCH_HOPS:
        rise.least = min(rise.least, power) if rise.least else power
    return power > SPEECH_RISE_RATIO * rise.least > 0


@kernel
def only_hiss_so_far(start: StreamStart) -> bool:
    mic_sounds = start.mic_has_risen or start.mic_may_be_speech
    return start.seconds < HISS_S and not (mic_sounds and start.ref_may_be_speech)


@kernel
def fade_in(start: StreamStart) -> float:
    """The gain at the end of the hop that is being completed."""
    return 1.0 if start.has_passed_sound else min(max((start.seconds - HOP_S - STALE_S) / FADE_S, 0.0), 1.0) ** 2

"""How a call is going, and in a sentence why echo is getting through and what to do about it."""

from dataclasses import dataclass

from aec.dsp.control import figures
from aec.dsp.engine import Engine
from aec.dsp.recovery import diagnosis

STATES = {figures.IDLE: "idle", figures.SEARCHING: "searching", figures.CANCELLING: "cancelling"}

LATE = "The reference is late"
CLIPS = "The microphone clips, which distorts the echo. Turn its gain down, or the loudspeaker."
_DELAY = "The echo's delay is about {} ms"
# The first {} stands for the figures' `measured_ms`, and the second for `advised_ms`. The C library has these too.
SENTENCES = {
    figures.LATE_REFERENCE: (
        LATE + ": it comes about {} ms after its echo. Give it sooner, or set delay.hold_mic_ms to {}."
    ),
    figures.UNDER_FIXED_DELAY: _DELAY + ", under delay.fixed_ms. Lower that to {}.",
    figures.PAST_TAIL: _DELAY + ", past the filter's tail. Turn delay.search on, or raise delay.fixed_ms.",
    figures.PAST_SEARCH: _DELAY + ", past delay.max_ms. Raise that to {}.",
    figures.WILD_DRIFT: "The loudspeaker's clock and the microphone's drift too far apart. Use one device for both.",
    diagnosis.CLIPPING: CLIPS,
    diagnosis.GAPS: (
        "The reference has gaps: sound that was played arrives as silence. "
        "Give the canceller every frame that the loudspeaker plays."
    ),
    diagnosis.MIXED_REFERENCE: (
        "The reference has the microphone mixed into it, so its echo cannot be removed without the voice. "
        "Give the canceller only what the loudspeaker plays."
    ),
    diagnosis.UNKNOWN: (
        "Echo is getting through, and the cause is unknown. Check that the reference is what the loudspeaker "
        "plays, turn the loudspeaker down, and switch off the system's own sound effects."
    ),
}


@dataclass(frozen=True)
class Stats:
    """How a call is going."""

    erle_db: float  # Echo removed, over about the last second of far-end sound. Double talk lowers it.
    delay_ms: float  # From the reference to the echo's peak.
    drift_ppm: float  # Positive when the delay grows.
    echo_found: bool
    state: str  # "idle" before any far-end sound, "cancelling" while echo is being removed, and else "searching".
    problem: str | None = None  # Why echo is getting through, and what to do.


def engine_stats(engine: Engine) -> Stats:
    """Read an engine's figures. It may be running on another thread."""
    now = figures.figures_of(engine)
    problem = SENTENCES[now.problem].format(now.measured_ms, now.advised_ms) if now.problem else None
    return Stats(now.erle_db, now.delay_ms, now.drift_ppm, now.echo_found, STATES[now.state], problem)

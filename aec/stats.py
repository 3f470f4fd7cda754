"""How a call is going, and in a sentence why echo is getting through and what to do about it."""

import math
from dataclasses import dataclass

from aec.dsp.engine import Engine
from aec.dsp.recovery import diagnosis
from aec.dsp.recovery.stage import Figures

EARLY_MS = 1.0  # An echo whose peak is this close to its reference begins before the reference.
HOLD_MARGIN_MS, SEARCH_MARGIN_MS = 20, 200  # Advised on top of what was measured.
WILD_DRIFT_PPM = 1000.0

LATE = "The reference is late"
CLIPS = "The microphone clips, which distorts the echo. Turn its gain down, or the loudspeaker."
SENTENCES = {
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
    linear, hold_ms = engine.linear, 1000 * engine.hold / engine.rate
    figures = engine.recovery.figures()
    state = "cancelling" if figures.cancels else "searching" if figures.has_heard_far_end else "idle"
    problem = _describe_problem(figures, 1000 * linear.fixed_delay / linear.rate, linear.searches, hold_ms)
    delay_ms = figures.delay_ms - hold_ms * figures.echo_found
    return Stats(figures.erle_db, delay_ms, figures.drift_ppm, figures.echo_found, state, problem)


def _describe_problem(figures: Figures, fixed_ms: float, searches: bool, hold_ms: float) -> str | None:
    """Delays in `figures` count from the microphone after its hold."""
    if figures.cause == diagnosis.OUT_OF_REACH:
        return _out_of_reach(figures.out_of_reach_ms, fixed_ms, searches, hold_ms)
    if figures.cause == diagnosis.UNKNOWN and figures.echo_found and figures.delay_ms < fixed_ms + EARLY_MS:
        return _out_of_reach(fixed_ms - EARLY_MS, fixed_ms, searches, hold_ms)
    if figures.cause == diagnosis.UNKNOWN and abs(figures.drift_ppm) > WILD_DRIFT_PPM:
        return "The loudspeaker's clock and the microphone's drift too far apart. Use one device for both."
    return SENTENCES.get(figures.cause)


def _out_of_reach(delay_ms: float, fixed_ms: float, searches: bool, hold_ms: float) -> str:
    if delay_ms < 0:
        late_ms = _up(hold_ms - delay_ms)
        return (
            f"{LATE}: it comes about {late_ms} ms after its echo. "
            f"Give it sooner, or set delay.hold_mic_ms to {late_ms + HOLD_MARGIN_MS}."
        )
    found = f"The echo's delay is about {_up(delay_ms)} ms"
    if delay_ms < fixed_ms:
        return f"{found}, under delay.fixed_ms. Lower that to {max(_up(delay_ms) - HOLD_MARGIN_MS, 0)}."
    if not searches:
        return f"{found}, past the filter's tail. Turn delay.search on, or raise delay.fixed_ms."
    return f"{found}, past delay.max_ms. Raise that to {_up(delay_ms - fixed_ms) + SEARCH_MARGIN_MS}."


def _up(milliseconds: float) -> int:
    """Round up to 10 ms. A peak lies a little after the direct sound, so EARLY_MS is taken off first."""
    return max(10 * math.ceil((milliseconds - EARLY_MS) / 10), 10)

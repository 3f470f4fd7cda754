"""Puts the engine's diagnosis into a sentence: why echo is getting through, and what to do."""

import math

from aec.dsp.recovery import diagnosis
from aec.dsp.recovery.stage import Figures

EARLY_MS = 1.0  # An echo whose peak is this close to its reference begins before it.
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


def describe(figures: Figures, fixed_ms: float, searches: bool, hold_ms: float) -> str | None:
    """Delays in `figures` count from the microphone after its hold."""
    if figures.cause == diagnosis.OUT_OF_REACH:
        return _out_of_reach(figures.stray_ms, fixed_ms, searches, hold_ms)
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
    """To a round figure. A peak lies a little after the direct sound, so that much is let go."""
    return max(10 * math.ceil((milliseconds - EARLY_MS) / 10), 10)

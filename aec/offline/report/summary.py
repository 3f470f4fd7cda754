"""The figures of one run. Scripts read these names from `--json`."""

from dataclasses import dataclass, field

ERLE = "ERLE (echo return loss enhancement) is how much quieter the microphone became while the far end sounded."
VOICE_LOWERS = "A voice that is kept lowers it."


@dataclass(frozen=True)
class Summary:
    mic: str
    ref: str
    out: str | None
    seconds: float
    sample_rate: int
    channels: int
    echo_found: bool
    erle_db: float
    best_erle_db: float
    delay_ms: float | None
    drift_ppm: float | None
    warnings: list[str]
    echo_left_s: list[list[float]]
    notes: list[str] = field(default_factory=list)  # What became of the other tracks and channels.

    def figures(self) -> dict[str, str]:
        """The figures as text, by heading.

        The best tenth is left out if some stretch keeps its echo, which it would hide.
        """
        left_s = sum(end_s - start_s for start_s, end_s in self.echo_left_s)
        delay_ms = self.delay_ms
        return {
            "Length": f"{self.seconds:.1f} s",
            "ERLE": f"{self.erle_db:.1f} dB",
            "Best ERLE": "-" if left_s else f"{self.best_erle_db:.1f} dB",
            "Echo left": f"{left_s:.0f} s" if left_s else "-",
            "Delay": "-"
            if delay_ms is None
            else f"{delay_ms:.1f} ms"
            if abs(delay_ms) < 1e4
            else f"{delay_ms / 1e3:.3f} s",
            "Drift": "-" if self.drift_ppm is None else f"{round(self.drift_ppm):+d} ppm",
        }

    def sentences(self) -> list[str]:
        """What happened, in plain words."""
        figures = self.figures()
        if self.echo_left_s:
            verdict = f"Echo may remain in {figures['Echo left']} of the {self.seconds:.0f} s. The warnings say where."
        elif not self.echo_found:
            return ["No echo was found, so there was none to remove.", *self.notes]
        elif self.warnings:
            verdict = "Read the warnings before you use the result."
        else:
            verdict = "An echo was found and removed."
        best = "" if self.echo_left_s else f", and {figures['Best ERLE']} in the best tenth"
        lines = [verdict, f"{ERLE} It is {figures['ERLE']} overall{best}. {VOICE_LOWERS}"]
        if self.delay_ms is not None:
            apart = f"{figures['Delay'].lstrip('-')} {'earlier' if self.delay_ms <= -0.05 else 'later'}"
            lines.append(
                f"The far end comes {apart} in the microphone than in the reference, and their clocks differ by "
                f"{abs(round(self.drift_ppm or 0))} in a million."
            )
        return lines + self.notes

"""The figures of one run. Scripts read these names from `--json`."""

from dataclasses import dataclass, field

# Stands beside `Summary.figures` wherever they are shown.
LEGEND = (
    "ERLE (echo return loss enhancement) is how much quieter the microphone became while the far end sounded. "
    "A voice that is kept lowers it. Best ERLE is that of the best tenth of the time. "
    "Delay is the time from the reference to its echo, and drift is how fast that changes."
)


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

    def verdict(self) -> str:
        """What happened, in plain words that fit on a line."""
        if self.echo_left_s:
            left = self.figures()["Echo left"]
            return f"Echo may remain in {left} of the {self.seconds:.0f} s. The warnings say where."
        if not self.echo_found:
            return "No echo was found, so there was none to remove."
        if self.warnings:
            return "Read the warnings before you use the result."
        return f"Removing the echo made the microphone up to {max(round(self.best_erle_db), 0)} dB quieter."

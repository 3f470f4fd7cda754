"""The figures of one run. Scripts read these names from `--json`."""

from dataclasses import dataclass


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

    def figures(self) -> dict[str, str]:
        """For people, by heading."""
        return {
            "Length": f"{self.seconds:.1f} s",
            "ERLE": f"{self.erle_db:.1f} dB",
            "Best ERLE": f"{self.best_erle_db:.1f} dB",
            "Delay": "-" if self.delay_ms is None else f"{self.delay_ms:.1f} ms",
            "Drift": "-" if self.drift_ppm is None else f"{round(self.drift_ppm):+d} ppm",
        }

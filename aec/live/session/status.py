"""The figures of a live run at one moment."""

from dataclasses import dataclass
from datetime import timedelta


@dataclass(frozen=True)
class Status:
    state: str  # The engine's, or "bypassed", "reconnecting" or "waiting for an app".
    mic_db: float
    ref_db: float
    out_db: float
    erle_db: float
    delay_ms: float
    drift_ppm: float
    load: float  # The callbacks' share of one core.
    slowest: float  # The longest callback, as a share of its block's duration.
    dropouts: int
    latency_ms: float
    problem: str | None = None
    voice: float | None = None  # The probability that the near end talks. None without the suppressor.
    removes_noise: bool = False
    recorded_s: float | None = None  # The length of the file of `aec record`.

    @property
    def recorded(self) -> str:
        return str(timedelta(seconds=round(self.recorded_s or 0)))

    def levels(self) -> dict[str, float]:
        if self.recorded_s is not None:
            return {"me": self.out_db, "them": self.ref_db}
        return {"mic": self.mic_db, "ref": self.ref_db, "out": self.out_db}

    def figures(self) -> dict[str, str]:
        if self.recorded_s is not None:
            return {"time": self.recorded, "ERLE": f"{self.erle_db:.1f} dB", "dropouts": str(self.dropouts)}
        return {
            "ERLE": f"{self.erle_db:.1f} dB",
            "delay": f"{self.delay_ms:.1f} ms",
            "drift": f"{round(self.drift_ppm):+d} ppm",
            "load": f"{self.load:.0%}",
            "dropouts": str(self.dropouts),
            "latency": f"{self.latency_ms:.0f} ms",
        }

    def __str__(self) -> str:
        parts = {name: f"{level:.0f} dBFS" for name, level in self.levels().items()} | self.figures()
        if self.voice is not None:
            parts["voice"] = f"{self.voice:.0%}"
        line = f"{self.state}: " + ", ".join(f"{name} {value}" for name, value in parts.items())
        return f"{line}. {self.problem}" if self.problem else line

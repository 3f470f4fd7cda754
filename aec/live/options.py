"""What a live run is asked to do, apart from its settings."""

from dataclasses import dataclass, field, replace
from pathlib import Path

from aec.resources import data_folder

BLOCK_MS = 5.0  # The longest that keeps the virtual microphone within 60 ms of the real one.


def sample_speech() -> Path:
    return data_folder("samples") / "ref.wav"


@dataclass(frozen=True)
class Options:
    play: Path | None = None
    files: dict[str, Path] = field(default_factory=dict)  # Where to save "mic" or "out".
    record: Path | None = None
    rate: int | None = None
    block_ms: float = BLOCK_MS
    force: bool = False

    def as_trial(self) -> "Options":
        """What to do where no call can be routed: play the sample, and save before and after."""
        files = {"mic": Path("aec-live-before.wav"), "out": Path("aec-live-after.wav")}
        return replace(self, play=sample_speech(), files=files | self.files)

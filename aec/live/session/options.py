"""What a live run is asked to do, apart from its settings."""

from dataclasses import dataclass, field, replace
from pathlib import Path

from aec.common.resources import data_folder

BLOCK_MS = 5.0  # Short, for a conversation, but no shorter than sound servers run well.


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
    becomes_default: bool = False
    on_demand: bool = False
    remembers_rooms: bool = True
    meeting: Path | None = None  # The file of `aec record`. The cleaned microphone then goes to no app.
    plays_as_app: bool = False  # The file is played as a meeting app would play it, and heard on a call's route.

    @property
    def block_s(self) -> float:
        return self.block_ms / 1000

    @property
    def has_files(self) -> bool:
        return bool(self.play or self.files or self.record or self.meeting)

    def as_trial(self) -> "Options":
        """What to do where no call can be routed: play the sample, and save before and after."""
        files = {"mic": Path("aec-live-before.wav"), "out": Path("aec-live-after.wav")}
        return replace(self, play=sample_speech(), files=files | self.files)

"""Acoustic echo cancellation: the loudspeaker's sound out of the microphone, the voice left whole."""

from typing import TYPE_CHECKING

from aec.agent.canceller import AgentCanceller
from aec.canceller import EchoCanceller
from aec.config import load_config
from aec.config.settings import Config
from aec.errors import AecError, AecWarning, ConfigError
from aec.meeting.canceller import MeetingCanceller
from aec.room import Room
from aec.stats import Stats

__all__ = [
    "AecError",
    "AecWarning",
    "AgentCanceller",
    "Config",
    "ConfigError",
    "EchoCanceller",
    "MeetingCanceller",
    "Room",
    "Stats",
    "cancel",
    "load_config",
]

if TYPE_CHECKING:
    from aec.offline.arrays import cancel
else:

    def __getattr__(name: str) -> object:
        """Whole recordings take a resampler and an aligner, which a stream should not wait for."""
        if name != "cancel":
            raise AttributeError(f"module 'aec' has no attribute '{name}'")
        from aec.offline.arrays import cancel

        return cancel

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})

"""Acoustic echo cancellation: the loudspeaker's sound out of the microphone, the voice left whole."""

from aec.agent import AgentCanceller
from aec.canceller import EchoCanceller, Stats
from aec.config import load_config
from aec.errors import AecError, ConfigError
from aec.offline.cleaning import cancel
from aec.settings import Config

__all__ = ["AecError", "AgentCanceller", "Config", "ConfigError", "EchoCanceller", "Stats", "cancel", "load_config"]
